import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, vi } from 'vitest';
import { testServer } from '../support/server.ts';

export const EVERYTHING = 'system/*.cruds system/App.cruds system/AuditEvent.rs';
export const LOOPBACK = { 'outbound.allowed_hosts': ['127.0.0.1'] };

export const eventually = (check) => vi.waitFor(check, { timeout: 20_000, interval: 15 });

/** A server, and with `gateway` another as its upstream. `admin` may do everything. */
export async function openWorld({ engine, gateway = false, settings = {}, ...options } = {}) {
  const upstream = gateway ? await testServer() : undefined;
  const toUpstream = upstream && {
    'upstream.url': upstream.base,
    'upstream.auth.type': 'bearer',
    'upstream.auth.token': await upstream.token(),
  };
  const server = await testServer({ engine, settings: { ...LOOPBACK, ...toUpstream, ...settings }, ...options });
  const admin = await server.client(EVERYTHING);
  return {
    server,
    upstream,
    admin,
    install: (app) => install(admin, app),
    async create(resource) {
      const { status, body } = await admin.post(resource.resourceType, resource);
      expect([status, body.issue]).toEqual([201, undefined]);
      return body;
    },
    deliveries: async ({ id }) => (await admin.get(`App/${id}/$deliveries`)).body,
    /** Waits until all that the App has queued is delivered or has failed. */
    drained: ({ id }) => eventually(async () => expect((await server.apps.deliveries(id)).queued).toBe(0)),
    async close() {
      await server.close();
      await upstream?.close();
    },
  };
}

/** Saves an App for the running test. */
export async function install(admin, app) {
  const { status, body } = await admin.post('App', { resourceType: 'App', name: 'Test', ...app });
  expect([status, body.issue]).toEqual([201, undefined]);
  // The test may have closed its server by then.
  onTestFinished(() => admin.delete(`App/${body.id}`).catch(() => {}));
  return body;
}

/** A service on loopback for the running test. `answer` gives `{ status, headers, body }`, and may be replaced. */
export async function receiver(answer = (_call) => ({}), port = 0, whenDone = onTestFinished) {
  const service = { calls: [], answer, url: '', port };
  const server = createServer(async (request, response) => {
    const raw = await text(request).catch(() => '');
    const { method, url, headers: sent } = request;
    const call = { method, url, headers: sent, raw, body: raw ? JSON.parse(raw) : undefined };
    service.calls.push(call);
    const { status = 200, headers, body } = (await service.answer(call)) ?? {};
    response.writeHead(status, headers).end(typeof body === 'object' ? JSON.stringify(body) : body);
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  service.hangUp = () => void server.close().closeAllConnections();
  whenDone(service.hangUp);
  service.port = server.address().port;
  service.url = `http://127.0.0.1:${service.port}`;
  return service;
}

export const never = () => new Promise(() => {});

export const script = (code, more = {}) => ({ type: 'javascript', code, ...more });

export const operation = (name, type, handler, more = {}) => ({
  name,
  type,
  resourceType: 'Patient',
  handler,
  ...more,
});

export const webhook = (service, more = {}, handler = {}) => ({
  resourceType: 'Observation',
  events: ['create'],
  handler: { type: 'webhook', url: service.url, ...handler },
  ...more,
});

export const patient = (more = {}) => ({
  resourceType: 'Patient',
  name: [{ given: ['Pat'], family: 'Test' }],
  ...more,
});

export const observation = (more = {}) => ({
  resourceType: 'Observation',
  status: 'final',
  code: { text: 'x' },
  ...more,
});

export const about = ({ id }) => ({ subject: { reference: `Patient/${id}` } });

export const loinc = (code) => ({ coding: [{ system: 'http://loinc.org', code }] });

export const bundle = (type, ...entries) => ({
  resourceType: 'Bundle',
  type,
  entry: entries.map(([method, url, resource]) => ({ request: { method, url }, resource })),
});

/** The status, and the first issue's words. */
export const refusal = ({ status, body }) => `${status} ${body?.issue?.[0].diagnostics}`;
