import { createHash, timingSafeEqual } from 'node:crypto';
import type { FastifyPluginAsync } from 'fastify';
import type { Environment } from './environment.ts';
import type { Metrics } from './metrics.ts';

const READY_MS = 2000;

const documented = (summary: string) => ({ config: { openapi: { tags: ['Monitoring'], summary } } });
const digest = (text: string): Buffer => createHash('sha256').update(text).digest();

/** What an orchestrator and a monitor call: /healthz, /readyz and /metrics. */
export function monitoringRoutes({ db, config }: Environment, metrics: Metrics | undefined): FastifyPluginAsync {
  function databaseAnswers(): Promise<boolean> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, READY_MS, false);
      db.all('select 1 from migration limit 1')
        .then(
          () => resolve(true),
          () => resolve(false),
        )
        .finally(() => clearTimeout(timer));
    });
  }

  return async (app) => {
    app.addHook('onRequest', async (_, reply) => void reply.header('Cache-Control', 'no-store'));

    app.get('/healthz', documented('Whether the process is alive'), async () => ({ status: 'ok' }));

    // An upstream's outage is left out: it would take every process out of service, sign-in and console too.
    app.get('/readyz', documented('Whether the database answers'), async (_, reply) => {
      if (await databaseAnswers()) return { status: 'ok' };
      return reply.code(503).header('Retry-After', 2).send({ status: 'unavailable', cause: 'database' });
    });

    app.get('/metrics', documented('Prometheus metrics, for the bearer of metrics.token'), async (request, reply) => {
      const expected = digest(`Bearer ${config()['metrics.token']}`);
      if (!metrics || !timingSafeEqual(expected, digest(request.headers.authorization ?? ''))) {
        reply.code(401).header('WWW-Authenticate', 'Bearer realm="Brazier metrics"');
        return 'Set metrics.token, and send it as a bearer token.\n';
      }
      const { contentType, text } = await metrics.report();
      return reply.type(contentType).send(text);
    });
  };
}
