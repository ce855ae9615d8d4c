import formbody from '@fastify/formbody';
import type { FastifyPluginAsync } from 'fastify';
import type { AuthRoutesOptions } from '../auth/index.ts';
import { SAMPLE_APP_FILES, SAMPLE_APP_PATH } from '../demo/sample-app.ts';
import { CONSOLE_FILES, serveFiles } from './assets.ts';
import { createAuthPages } from './auth-pages.ts';
import { createFlowLog, type FlowLog } from './gallery/flow-log.ts';
import { createAppNotes } from './gallery/notes.ts';
import type { ConsoleOptions } from './options.ts';
import { createRouter } from './router.ts';
import { divertToConsole } from './test-tools/divert.ts';
import { siteOf } from './ui/layout.ts';

export { collectRoutes } from './api-docs/collect.ts';
export type { ConsoleOptions, ConsoleSection } from './options.ts';

export interface WebConsole {
  /** Every page and its files, and under `--demo` the sample app. Register it under the base URL's path. */
  plugin: FastifyPluginAsync;
  /** The console's share of the options of `auth.routes`. */
  authHooks: Omit<AuthRoutesOptions, 'backend' | 'outbound'> & { divertRedirect(location: string): string | undefined };
  flowLog: Pick<FlowLog, 'record'>;
  close(): Promise<void>;
}

export function createConsole(options: ConsoleOptions): WebConsole {
  const { auth, db, clock, logger, demo } = options;
  const baseUrl = options.settings.values()['server.base_url'];
  const flowLog = createFlowLog({ db, clients: auth.clients, clock, logger });
  const notes = createAppNotes(db);

  const plugin: FastifyPluginAsync = async (app) => {
    if (!app.hasContentTypeParser('application/x-www-form-urlencoded')) await app.register(formbody);
    const router = createRouter(app, options);
    for (const section of options.sections ?? []) section.routes(router);
    serveFiles(app, CONSOLE_FILES);
    if (demo) {
      serveFiles(app, SAMPLE_APP_FILES, { 'frame-ancestors': "'self'" });
      router.open(SAMPLE_APP_PATH.slice(0, -1), (visit) => ({ redirect: visit.link(SAMPLE_APP_PATH) }));
    }
  };

  return {
    plugin,
    authHooks: {
      pages: createAuthPages(siteOf(baseUrl, demo), baseUrl),
      onFlowEvent: flowLog.recordStep,
      failureFor: async (clientId) => (await notes.get(clientId)).failure,
      divertRedirect: (location) => divertToConsole(location, baseUrl),
    },
    flowLog,
    close: flowLog.close,
  };
}
