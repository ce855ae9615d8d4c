import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { silentLogger } from '../../src/config/runtime.ts';
import { layerOf } from '../../src/config/sources.ts';
import { openEnvironment } from '../../src/server/environment.ts';
import { startServer } from '../../src/server/server.ts';
import { scratchFolder } from '../support/database.ts';
import { fhirClient } from '../support/fhir.ts';
import { cheapKey } from '../support/keys.ts';
import { freePort } from '../support/ports.ts';
import { testServer } from '../support/server.ts';
import {
  EVERYTHING,
  eventually,
  install,
  never,
  observation,
  openWorld,
  operation,
  patient,
  receiver,
  refusal,
  script,
  webhook,
} from './support.ts';

async function worldWith(settings, options = {}) {
  const world = await openWorld({ settings, ...options });
  onTestFinished(world.close);
  return world;
}

test('the timeouts and the count of retries come from the settings, and metrics show the result', async () => {
  const { admin, create, drained, deliveries, server } = await worldWith({
    'apps.operation_timeout_seconds': 0.05,
    'apps.webhook_timeout_seconds': 0.05,
    'apps.webhook_max_retries': 1,
    'metrics.token': 'a token for the metrics',
  });
  const service = await receiver(never);
  const app = await install(admin, {
    operations: [operation('wait', 'read', { type: 'http', url: service.url, timeout: 600 })],
    subscriptions: [webhook(service, {}, { retryPolicy: { backoffSeconds: [0] } })],
  });
  expect(refusal(await admin.get('Patient/$wait'))).toMatch(/^504 .*0.05 s/);
  await create(observation());
  await drained(app);
  expect((await deliveries(app)).failed).toMatchObject([{ attempts: 2, error: expect.stringContaining('0.05 s') }]);
  const { text } = await fhirClient(server.url, 'a token for the metrics').get('metrics');
  expect(text).toContain(`_count{app="${app.id}",operation="Patient/$wait",outcome="failed"} 1`);
  expect(text).toContain('brazier_delivery_queue_depth{state="failed"} 1');
});

test('each back-off is used in turn, and the last repeats', async () => {
  let now = Date.now();
  const { create, deliveries, admin } = await worldWith({}, { clock: () => now });
  const retryPolicy = { maxRetries: 3, backoffSeconds: [10, 30] };
  const app = await install(admin, {
    subscriptions: [webhook(await receiver(() => ({ status: 500 })), {}, { retryPolicy })],
  });
  await create(observation());
  for (const [failures, seconds] of [10, 30, 30].entries()) {
    now = await eventually(async () => {
      const nextAttempt = new Date(now + seconds * 1000).toISOString();
      expect((await deliveries(app)).queued).toMatchObject([{ attempts: failures + 1, nextAttempt }]);
      return Date.parse(nextAttempt);
    });
  }
  await eventually(async () => expect((await deliveries(app)).failed).toMatchObject([{ attempts: 4 }]));
});

test.each([false, true])('a full queue refuses the write, and loses nothing (gateway: %s)', async (gateway) => {
  const { admin, create, drained } = await worldWith({ 'limits.queued_deliveries': 2 }, { gateway });
  const { promise, resolve } = withResolvers();
  const service = await receiver(() => promise);
  const app = await install(admin, { subscriptions: [webhook(service)] });
  const ids = [(await create(observation())).id, (await create(observation())).id];
  const refused = await admin.post('Observation', observation());
  expect([refusal(refused), refused.headers.get('retry-after')]).toEqual([
    expect.stringMatching(/^503 .*limits.queued_deliveries/),
    '5',
  ]);
  expect((await admin.get('Observation?_summary=count')).body.total).toBe(2);
  await create(patient());
  resolve();
  await drained(app);
  ids.push((await eventually(() => create(observation()))).id);
  await drained(app);
  expect(service.calls.map(({ body }) => body.resource.id).sort()).toEqual(ids.sort());
});

function withResolvers() {
  const made = {};
  made.promise = new Promise((resolve) => Object.assign(made, { resolve }));
  return made;
}

test('values outlast a restart, and the sandbox and Apps can be turned off', async () => {
  let server = await testServer();
  onTestFinished(() => server.close());
  const admin = await server.client(EVERYTHING);
  const restart = async (settings) => {
    server = await server.restart({ settings });
    await eventually(() => admin.get('metadata'));
  };
  const code =
    "import kv from 'brazier:kv'; export default async () => (await kv.get('kept')) ?? kv.set('kept', 'yes')";
  const app = await install(admin, { permissions: ['kv'], operations: [operation('keep', 'read', script(code))] });
  expect((await admin.get('Patient/$keep')).status).toBe(204);
  await restart({});
  expect((await admin.get('Patient/$keep')).body).toBe('yes');

  await restart({ 'apps.sandbox.enabled': false });
  expect(refusal(await admin.get('Patient/$keep'))).toMatch(/^501 .*apps.sandbox.enabled/);
  expect(refusal(await admin.put(`App/${app.id}`, app))).toMatch(
    /^400 App.operations\[0\].handler: .*apps.sandbox.enabled/,
  );
  await restart({ 'apps.enabled': false });
  expect([(await admin.get('Patient/$keep')).status, refusal(await admin.get('App'))]).toEqual([
    404,
    expect.stringMatching(/^501 .*apps.enabled/),
  ]);
});

test('a plugin that cannot be loaded stops the start', async () => {
  const module = join(scratchFolder(), 'broken.mjs');
  writeFileSync(module, 'throw new Error("no licence")');
  await expect(testServer({ settings: { 'apps.sandbox.plugins': [{ module }] } })).rejects.toThrow(/no licence/);
});

test('every kind of outbound call is checked on the resolved address, and its reply is capped', async () => {
  const service = await receiver(({ url }) => ({ body: url === '/large' ? JSON.stringify('x'.repeat(2 ** 20)) : '1' }));
  const port = await freePort();
  const flags = {
    'server.port': port,
    'storage.dir': scratchFolder(),
    'outbound.allowed_hosts': 'other.test, listed.test',
    'outbound.max_reply_mb': 1,
  };
  const layers = { defaults: [], outside: [layerOf({ kind: 'environment', name: 'the test' }, flags)] };
  const environment = await openEnvironment({ layers, logger: silentLogger });
  const resolve = async () => [{ address: '127.0.0.1', family: 4 }];
  const { parts, close } = await startServer(environment, { generateKey: cheapKey, resolve });
  onTestFinished(() => close().then(environment.close));
  const admin = fhirClient(`http://127.0.0.1:${port}/fhir`, await parts.auth.tokens.issue({ scope: EVERYTHING }));
  const at = (host, path = '') => `http://${host}:${service.port}${path}`;
  const app = await install(admin, {
    permissions: ['http'],
    operations: [
      operation('listed', 'read', { type: 'http', url: at('listed.test') }),
      operation('large', 'read', { type: 'http', url: at('listed.test', '/large') }),
      operation('named', 'read', { type: 'http', url: at('unlisted.test') }),
      operation('literal', 'read', { type: 'http', url: service.url }),
      operation('script', 'read', script(`async () => (await import('brazier:http')).fetch('${at('unlisted.test')}')`)),
    ],
    subscriptions: [webhook({ url: at('unlisted.test') }, {}, { retryPolicy: { maxRetries: 0 } })],
  });
  for (const name of ['named', 'literal', 'script']) {
    expect(refusal(await admin.get(`Patient/$${name}`))).toMatch(/^50[02] .*outbound.allowed_hosts/);
  }
  await admin.post('Observation', observation());
  await eventually(async () =>
    expect((await admin.get(`App/${app.id}/$deliveries`)).body.failed[0].error).toMatch(/allowed_hosts/),
  );
  expect(service.calls).toEqual([]);
  expect((await admin.get('Patient/$listed')).body).toBe(1);
  expect(refusal(await admin.get('Patient/$large'))).toMatch(/^502 .*outbound.max_reply_mb/);
});
