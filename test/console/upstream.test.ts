// The console in front of an upstream: its credentials, its faults and its unchecked resources.
import { once } from 'node:events';
import { createServer, request as forward } from 'node:http';
import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { silentLogger } from '../../src/config/runtime.ts';
import { cheapKey } from '../support/keys.ts';
import { testServer } from '../support/server.ts';
import { fault, signedInAt, visitor } from './visitor.ts';

const PROXY = '/configure/proxy-settings';
const REFUSAL = { resourceType: 'OperationOutcome', issue: [{ severity: 'error', code: 'not-supported' }] };

/** A FHIR server with these resources. It cannot sort, and `heard` has each Authorization header that it got. */
async function upstreamOf(...resources) {
  const heard = [];
  function answer(url) {
    const [, type, id] = url.split('?')[0].split('/');
    const found = resources.filter((resource) => resource.resourceType === type && resource.id === (id ?? resource.id));
    if (url.includes('_sort')) return [400, REFUSAL];
    if (id || type === 'metadata') return found[0] ? [200, found[0]] : [404, REFUSAL];
    return [200, { resourceType: 'Bundle', type: 'searchset', entry: found.map((resource) => ({ resource })) }];
  }
  const http = createServer((request, response) => {
    heard.push(request.headers.authorization);
    const [status, body] = answer(request.url);
    response
      .writeHead(status, { 'content-type': 'application/fhir+json', connection: 'close' })
      .end(JSON.stringify(body).replace('"5.10"', '5.10'));
  });
  await once(http.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void http.close());
  return { url: `http://127.0.0.1:${http.address().port}`, heard, http };
}

describe('the console with an upstream', () => {
  let server;
  let admin;

  beforeAll(async () => {
    server = await testServer({ demo: true, settings: { 'upstream.auth.password': 'set-outside' } });
    admin = await signedInAt(server.url, 'clinician');
  });
  beforeEach(() =>
    server.settings.save({ 'upstream.url': '', 'upstream.resource_path': '', 'upstream.auth.type': '' }),
  );
  afterAll(() => server.close());

  it('browses one that cannot sort, and says so when it is down', async () => {
    const upstream = await upstreamOf({ resourceType: 'Patient', id: 'far', name: [{ family: '<Faraway>' }] });
    await admin.post(PROXY, { 'upstream.url': upstream.url });
    expect((await admin.get('/')).text).toContain('Backend healthy');
    expect((await admin.get('/patients')).text).toContain('&lt;Faraway&gt;');

    upstream.http.removeAllListeners('request').on('request', (request) => request.destroy());
    await admin.post('/configure/server-endpoints', { 'upstream.resource_path': '/r4' });
    expect(server.settings.values()['upstream.resource_path']).toBe('/r4');
    expect((await visitor(server.url).get('/')).text).toContain('Backend unavailable');
    expect((await admin.get('/patients')).status).toBe(502);
  });

  it('shows what can be read of malformed resources, and decimals as they were written', async () => {
    const subject = { reference: 'Patient/odd' };
    const upstream = await upstreamOf(
      { resourceType: 'Patient', id: 'odd', name: { family: 'Odd', given: 7 }, address: null, identifier: [null, 'x'] },
      { resourceType: 'Encounter', id: 'e', subject, period: { start: 2020 }, type: 'visit' },
      { resourceType: 'Condition', id: 'c', subject, code: { coding: { display: 'Gout' } }, onsetDateTime: {} },
      { resourceType: 'Observation', id: 'o', subject, code: [[]], component: 1, valueQuantity: { value: '5.10' } },
    );
    await server.settings.save({ 'upstream.url': upstream.url });
    expect((await admin.get('/patients')).text).toContain('7 Odd');
    expect((await admin.get('/patients/odd')).text).toMatch(/"given": 7.*>5\.10<.*Gout.*Encounter e/s);
    expect((await admin.get('/app-gallery/brazier-sample-app/launch')).text).toContain('2020 · Encounter e');
  });

  it("says what to do about the demo's patient, whom an upstream may not have", async () => {
    await server.settings.save({ 'upstream.url': (await upstreamOf()).url });
    expect((await visitor(server.url).get('/login')).text).toContain("tie it to one of the upstream's patients");
    const patient = await signedInAt(server.url, 'patient');
    expect((await patient.get('/patients')).text).toMatch(/leads to no record.*Patient\/demo-1/s);
  });

  it("keeps an upstream's secret without ever showing it, until it is given up", async () => {
    const save = (type, token) =>
      admin.post('/configure/proxy-settings', { 'upstream.auth.type': type, 'upstream.auth.token': token });
    expect(fault(await save('bearer', ''), 'upstream.auth.token')).toContain('Needed');
    const pages = [await save('bearer', 'very-secret'), await save('bearer', ''), await admin.get('/configure/audit')];
    expect(server.settings.values()['upstream.auth.token']).toBe('very-secret');
    for (const page of pages) expect(page.text).not.toContain('very-secret');
    await save('none', '');
    expect(server.settings.values()['upstream.auth.token']).toBeUndefined();
  });

  it('sends a saved secret to another server only when it is entered again', async () => {
    const [first, second] = [await upstreamOf(), await upstreamOf()];
    const send = (url, token, intent = '') =>
      admin.post(PROXY, { 'upstream.url': url, 'upstream.auth.type': 'bearer', 'upstream.auth.token': token, intent });
    await send(first.url, 'for-the-first');
    expect((await send(`${first.url}/r4`, '')).status).toBe(200);
    for (const intent of ['test', ''])
      expect(fault(await send(second.url, '', intent), 'upstream.auth.token')).toContain(second.url);
    await send('', '');
    expect(fault(await send(second.url, ''), 'upstream.auth.token')).toContain('enter it again');
    expect(second.heard).toEqual([]);

    await send(second.url, 'for-the-second');
    await admin.get('/patients');
    expect(new Set(second.heard)).toEqual(new Set(['Bearer for-the-second']));
  });

  it.each([
    ['upstream.auth.client_secret', { 'upstream.auth.type': 'client_credentials', 'upstream.auth.client_id': 'a' }],
    [
      'upstream.auth.secret_access_key',
      { 'upstream.auth.type': 'aws', 'upstream.auth.access_key_id': 'a', 'upstream.auth.region': 'r' },
    ],
    ['upstream.headers', { 'upstream.auth.type': 'none' }],
  ])('never shows %s, and keeps it for its own server', async (key, more) => {
    const [first, second] = [await upstreamOf(), await upstreamOf()];
    const save = (url, secret, others = {}) =>
      admin.post(PROXY, { 'upstream.url': url, ...more, [key]: secret, ...others });
    const pages = [
      await save(first.url, 'Key: very-secret'),
      await save(first.url, ''),
      await admin.get('/configure/audit'),
    ];
    expect(JSON.stringify(server.settings.values()[key])).toContain('very-secret');
    for (const page of pages) expect(page.text).not.toContain('very-secret');
    expect(fault(await save(second.url, '', { intent: 'test' }), key)).toContain('enter it again');
    await save(second.url, '', { 'upstream.auth.type': 'none', 'upstream.headers.remove': 'true' });
    expect(server.settings.values()[key]).toBeUndefined();
  });

  it('uses a saved secret for new export storage only when it is entered again', async () => {
    const [{ url }, storage] = [await upstreamOf(), await upstreamOf()];
    const [secret, key] = ['upstream.auth.client_secret', 'upstream.export.storage_url'];
    const fixed = { 'upstream.url': url, 'upstream.auth.type': 'client_credentials', 'upstream.auth.client_id': 'a' };
    const save = (typed, address) => admin.post(PROXY, { ...fixed, [secret]: typed, [key]: address });
    await save('very-secret', '');
    expect(fault(await save('', storage.url), secret)).toContain('enter it again');
    await save('very-secret', storage.url);
    expect(server.settings.values()[key]).toBe(storage.url);
  });

  it("names the form's own fields in a connection test", async () => {
    const upstream = await upstreamOf();
    upstream.http.removeAllListeners('request').on('request', (_, response) => response.end('<html>'));
    const { text } = await admin.post(PROXY, { 'upstream.url': upstream.url, intent: 'test' });
    expect(text).toContain('Check “FHIR Server URL” and “Base Resource Endpoint” in Server Endpoints');
  });

  it('refuses settings that have the right form and cannot work', async () => {
    expect(fault(await admin.post(PROXY, { 'upstream.url': server.base }), 'upstream.url')).toContain('own FHIR base');
    const bearer = { 'upstream.auth.type': 'bearer', 'upstream.auth.token': 'two\nlines' };
    expect(fault(await admin.post(PROXY, bearer), 'upstream.auth.token')).toContain('one line');
    const scopes = { 'auth.allowed_scopes': 'openid patient/*.raed' };
    expect(fault(await admin.post('/configure/security', scopes), 'auth.allowed_scopes')).toContain('patient/*.raed');
    await expect(testServer({ settings: scopes })).rejects.toThrow('Bad setting auth.allowed_scopes');

    // What is already saved must leave the console reachable.
    const first = await testServer();
    await first.settings.save(scopes);
    const warnings = [];
    const second = await first.restart({ logger: { ...silentLogger, warn: (_, text) => warnings.push(text) } });
    await second.close();
    expect(warnings).toEqual([expect.stringContaining('auth.allowed_scopes (saved in the console)')]);
  });

  it('stops a request that comes round to it under another address', async () => {
    const relay = createServer((request, response) => {
      relay.count = (relay.count ?? 0) + 1;
      const onward = forward(server.url + request.url, { headers: request.headers }, (reply) =>
        reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
      );
      request.pipe(onward);
    });
    await once(relay.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => relay.close().closeAllConnections());
    const settings = { 'upstream.url': `http://127.0.0.1:${relay.address().port}/fhir` };
    expect((await admin.post(PROXY, { ...settings, intent: 'test' })).text).toContain('this gateway itself');
    expect(relay.count).toBe(2);
  });

  it("ends patients' grants, and no others, when told that the server is a different one", async () => {
    const [{ url }, other] = [await upstreamOf(), await upstreamOf()];
    await admin.post(PROXY, { 'upstream.url': url });
    const clients = [await server.client('patient/*.rs', 'demo-1'), await server.client()];
    const statuses = () => Promise.all(clients.map(async (client) => (await client.get('Observation')).status));
    expect(await statuses()).toEqual([200, 200]);
    expect((await admin.post(PROXY, { 'upstream.url': other.url })).text).toContain('Is it the same data?');
    expect(await statuses()).toEqual([401, 200]);
    const answer = { from: url, to: other.url, data: 'different' };
    expect((await admin.post('/configure/backend', answer)).text).toContain('Revoked (grants: 1,');
    await admin.post(PROXY, { 'upstream.url': url });
    expect(await statuses()).toEqual([401, 200]);
  });

  it('holds a saved key to its token URL', async () => {
    const [first, second] = [await upstreamOf(), await upstreamOf()];
    const smart = { 'upstream.url': first.url, 'upstream.auth.type': 'smart', 'upstream.auth.client_id': 'gateway' };
    const withKey = (pem) => admin.post(PROXY, { ...smart, 'upstream.auth.private_key_pem': pem });
    expect(fault(await withKey('a key'), 'upstream.auth.private_key_pem')).toContain('PEM private key');
    expect((await withKey((await cheapKey('ES384')).export({ type: 'pkcs8', format: 'pem' }))).status).toBe(200);
    const moved = await admin.post(PROXY, { ...smart, 'upstream.auth.token_url': `${second.url}/token` });
    expect(fault(moved, 'upstream.auth.private_key_pem')).toContain(second.url);
  });

  it('never sends a secret that is set outside to an address that is set here', async () => {
    const upstream = await upstreamOf();
    const basic = { 'upstream.auth.type': 'basic', 'upstream.auth.username': 'gateway', intent: 'test' };
    const both = await admin.post(PROXY, { ...basic, 'upstream.url': upstream.url, 'upstream.auth.password': 'x' });
    expect(fault(both, 'upstream.url')).toContain('outside the console');
    await admin.post(PROXY, { 'upstream.url': upstream.url });
    expect(fault(await admin.post(PROXY, basic), 'upstream.url')).toContain('outside the console');
    expect(upstream.heard).toEqual([]);
  });
});
