// What passes between the gateway and its upstream, and what happens when the upstream misbehaves.
import { once } from 'node:events';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { clinic, LAB, observation, to, VITALS } from '../access/clinic.ts';
import { expectRefusal } from '../access/scene.ts';
import { fhirClient } from '../support/fhir.ts';
import { launchApp } from '../support/oauth.ts';
import { freePort } from '../support/ports.ts';
import { testServer } from '../support/server.ts';
import { carelessServer, outcome, searchset } from './careless.ts';
import { bundle, entry, JSON_PATCH, nextOf, pagesOf } from './rigs.ts';

const { resources, keys } = clinic('c');
let mock;
let elsewhere;
let server;
let admin;
let app;

const UNSET = ['timeout_seconds', 'max_reply_mb', 'metadata_path', 'capability_path', 'resource_path', 'auth.type'];
/** Saves settings as the console does, over the defaults. */
const configure = (changes = {}) =>
  server.settings.save({
    ...Object.fromEntries(UNSET.map((key) => [`upstream.${key}`, ''])),
    'upstream.url': mock.url,
    ...changes,
  });

const answerWith = (reply) => {
  mock.intercept = () => reply;
};
const sent = () => mock.requests.filter(({ url }) => url !== 'metadata');
const lastUrl = () => decodeURIComponent(sent().at(-1).url);

beforeAll(async () => {
  [mock, elsewhere, server] = await Promise.all([carelessServer(), carelessServer(), testServer()]);
  [admin, app] = await Promise.all([server.client(), server.client('patient/*.cruds', 'c-alice')]);
});
afterAll(() => Promise.all([server.close(), mock.close(), elsewhere.close()]));
beforeEach(async () => {
  mock.reset();
  resources.forEach(mock.put);
  await configure();
});

describe('requests', () => {
  test("nothing of the caller's headers reaches the upstream, and nothing of the upstream's the caller", async () => {
    const headers = {
      'set-cookie': 'a=b',
      'x-secret': '1',
      link: mock.url,
      'content-location': `${mock.url}/${keys.alice}`,
    };
    answerWith({ headers, body: mock.current(keys.alice) });
    const own = {
      cookie: 'session=1',
      'x-forwarded-host': 'x',
      'x-cascade': 'delete',
      prefer: 'respond-async',
      'if-none-match': 'W/"9"',
    };
    const reply = await admin.get(keys.alice, own);
    expect(Object.keys(sent()[0].headers).sort()).toEqual(['accept', 'accept-encoding', 'connection', 'host']);
    for (const name of Object.keys(headers)) expect(reply.headers.get(name)).toBeNull();
  });

  test.each([
    ['none', {}, () => undefined],
    ['bearer', { 'upstream.auth.token': 'own' }, () => 'Bearer own'],
    ['basic', { 'upstream.auth.username': 'me', 'upstream.auth.password': 'pä:ss' }, () => 'Basic bWU6cMOkOnNz'],
    ['forward', {}, () => `Bearer ${app.token}`],
  ])('%s credentials', async (type, more, expected) => {
    await configure({ 'upstream.auth.type': type, ...more });
    await app.get(keys.alice);
    expect(sent()[0].headers.authorization).toBe(expected());
  });

  test('the patient and the filters go as further terms, under strict handling', async () => {
    const urlFor = async (scope, path = 'Observation?status=final&unknown=1') =>
      (await server.client(scope, 'c-alice')).get(path).then(lastUrl);
    const start = 'Observation?status=final&patient=Patient/c-alice';
    const scope = 'patient/Observation.s?category';
    expect(await urlFor(`${scope}=${LAB}`)).toBe(`${start}&category=${LAB}&_count=50`);
    expect(sent()[0].headers.prefer).toBe('handling=strict');
    expect(await urlFor(`${scope}=${LAB} ${scope}=${VITALS}`)).toBe(`${start}&category=${LAB},${VITALS}&_count=50`);
    expect(await urlFor(`${scope}=${LAB} patient/Observation.s?code=1`)).toBe(`${start}&_count=50`);
    for (const path of [
      'Observation?patient=c-alice',
      `${keys.alice}/Observation`,
      `Observation?patient=${server.base}/${keys.alice}`,
    ]) {
      expect(await urlFor('patient/*.s', path)).toMatch(/^Observation\?(patient=(Patient\/)?c-alice&)+_count=50$/);
    }
    expect(await urlFor('patient/*.s', 'AdverseEvent')).toBe('AdverseEvent?subject=Patient/c-alice&_count=50');
  });

  test('parameters that only the upstream knows are passed on when there is nothing to hide', async () => {
    await admin.get('Patient?race=2106-3&_filter=a%26b');
    expect(sent()[0].url).toBe('Patient?race=2106-3&_filter=a%26b&_count=50');
    await app.get(`${keys.alice}/$everything?_filter=x&_type=Patient`);
    expect(lastUrl()).toBe(`${keys.alice}/$everything?_type=Patient`);
    const narrow = await server.client('patient/Patient.r patient/Goal.s', 'c-alice');
    expect(await narrow.get(`${keys.alice}/$everything`).then(lastUrl)).toMatch(/\?_type=Goal,Patient$/);
    expect(await narrow.get(`${keys.alice}/$everything?_type=Goal,Flag`).then(lastUrl)).toMatch(/\?_type=Goal$/);
  });

  test('a long search goes as a form', async () => {
    const ids = Array.from({ length: 200 }, () => crypto.randomUUID()).join();
    expect((await admin.get(`Patient?_id=${ids}`)).status).toBe(200);
    expect(sent()[0]).toMatchObject({ method: 'POST', url: 'Patient/_search', body: `_id=${ids}&_count=50` });
  });

  test('a checked write is pinned to the version that was checked', async () => {
    const stored = mock.current(keys.alicePulse);
    const moveAfterRead = ({ method }) => void (method === 'GET' || mock.put({ ...stored, subject: to(keys.bob) }));
    const attempts = [
      () => app.put(keys.alicePulse, stored),
      () => app.patch(keys.alicePulse, [{ op: 'add', path: '/language', value: 'en' }], JSON_PATCH),
      () => app.delete(keys.alicePulse),
    ];
    for (const attempt of attempts) {
      mock.put(stored);
      mock.intercept = moveAfterRead;
      expectRefusal(await attempt(), 409, 'changed while');
      expect(mock.current(keys.alicePulse).subject).toEqual(to(keys.bob));
    }
    mock.intercept = ({ method }) => void (method === 'PUT' && mock.put(observation(keys.bob, LAB, { id: 'new' })));
    expectRefusal(await app.put('Observation/new', observation(keys.alice, LAB, { id: 'new' })), 409);
  });

  test('connections are kept', async () => {
    const before = mock.connections;
    for (let times = 0; times < 10; times++) await admin.get(keys.alice);
    expect(mock.connections - before).toBeLessThan(3);
  });

  test('a read is tried again when the connection breaks, and a write never is', async () => {
    mock.intercept = (_, response) => (mock.requests.length === 1 ? Boolean(response.destroy()) : undefined);
    expect((await admin.get(keys.alice)).status).toBe(200);
    for (const write of [() => admin.post('Observation', observation(keys.alice)), () => admin.delete(keys.alice)]) {
      mock.requests = [];
      expectRefusal(await write(), 502, 'may have been applied');
      expect(mock.requests).toHaveLength(1);
    }
  });
});

describe('replies', () => {
  test.each([
    ['gzip', gzipSync],
    ['deflate', deflateSync],
    ['br', brotliCompressSync],
  ])('%s is read', async (name, pack) => {
    answerWith({ headers: { 'content-encoding': name }, body: pack(JSON.stringify(mock.current(keys.alice))) });
    expect((await app.get(keys.alice)).body.id).toBe('c-alice');
  });

  test('the size is capped, before and after decompression', async () => {
    await configure({ 'upstream.max_reply_mb': 1 });
    const body = JSON.stringify({ ...mock.current(keys.alice), language: 'x'.repeat(2 ** 20) });
    for (const reply of [{ body }, { headers: { 'content-encoding': 'gzip' }, body: gzipSync(body) }]) {
      answerWith(reply);
      expectRefusal(await admin.get(keys.alice), 502, 'upstream.max_reply_mb');
    }
  });

  test.each([
    ['a page', { headers: { 'content-type': 'text/html' }, body: '<html>Bob</html>' }],
    ['XML', { body: '<Patient xmlns="http://hl7.org/fhir"/>' }],
    ['other JSON', { body: { name: 'Bob' } }],
    ['nothing', { body: '' }],
    ['another resource', { body: { resourceType: 'Patient', id: 'Bob' } }],
    ['a repeated key', { body: '{"resourceType":"Patient","id":"Bob","id":"c-alice"}' }],
    ['broken gzip', { headers: { 'content-encoding': 'gzip' }, body: 'Bob' }],
    ['a failure', { status: 500, body: outcome('Bob') }],
    ['a refusal of the credentials', { status: 401, body: outcome('Bob') }],
    ['a refusal of the gateway', { status: 403, body: outcome('Bob') }],
  ])('%s in place of the answer is a 502', async (_, reply) => {
    answerWith(reply);
    for (const path of [keys.alice, 'Observation', `${keys.alice}/_history`, `${keys.alice}/$everything`]) {
      for (const client of [admin, app]) {
        const refusal = await client.get(path);
        expectRefusal(refusal, 502);
        expect(refusal.text).not.toContain('Bob');
      }
    }
  });

  test('an unreachable upstream is a 502 and a slow one a 504, and neither names it', async () => {
    await configure({ 'upstream.timeout_seconds': 0.05 });
    mock.intercept = (_, response) => Boolean(response.writeHead(200).write('{') || true);
    expectRefusal(await app.get(keys.alice), 504, 'upstream.timeout_seconds');
    const port = await freePort();
    await configure({ 'upstream.url': `http://127.0.0.1:${port}` });
    const reply = await app.get('Observation');
    expectRefusal(reply, 502, 'cannot be reached');
    expect(reply.text).not.toContain(port);
  });

  test("its own refusals pass, without its address, unless they could tell of other patients' data", async () => {
    answerWith({
      status: 422,
      body: { ...outcome(`The profile at ${mock.url}/x wants more`), text: { div: mock.url } },
    });
    const reply = await app.post('Observation', observation(keys.alice));
    expectRefusal(reply, 422, `The profile at ${server.base}/x wants more`);
    expect(reply.text).not.toContain(mock.url);

    mock.intercept = ({ method }) =>
      method === 'GET' ? undefined : { status: 409, body: outcome(`${keys.bobLab} refers to it`) };
    expectRefusal(await admin.delete(keys.aliceLab), 409, keys.bobLab);
    expectRefusal(await app.delete(keys.aliceLab), 409, 'left out');
    expectRefusal(await app.post('', bundle('transaction', entry('DELETE', keys.aliceLab))), 409, 'left out');

    answerWith({ body: searchset([outcome('Left out 3 of Bob'), mock.current(keys.aliceLab)]) });
    expect((await admin.get('Observation')).text).toContain('Left out 3');
    expect((await app.get('Observation')).text).not.toContain('Left out 3');
  });

  test('what was not asked for is left out of a search and of a history', async () => {
    const event = { resourceType: 'AuditEvent', id: 'a' };
    const asMatch = (resource) => ({ resource, search: { mode: 'match' } });
    answerWith({
      body: searchset([], { total: 9, entry: [event, mock.current(keys.bob), mock.current(keys.bobLab)].map(asMatch) }),
    });
    const { body } = await admin.get('Observation');
    expect([body.total, body.entry.length]).toEqual([1, 1]);
    const idsIn = async (path) => (await admin.get(path)).body.entry?.map(({ resource }) => resource.id);
    expect(await idsIn('_history')).toEqual(['c-bob', 'c-bobLab']);
    expect(await idsIn('Patient/_history')).toEqual(['c-bob']);
    expect(await idsIn(`${keys.alice}/_history`)).toBeUndefined();
    expect((await admin.get('_history')).body.total).toBeUndefined();
  });

  test("another resource's history does not vouch for a deletion", async () => {
    mock.remove(keys.bobLab);
    mock.intercept = ({ url }) =>
      url.includes('_history') ? { body: searchset([mock.current(keys.aliceLab)]) } : undefined;
    expectRefusal(await app.get(keys.bobLab), 404);
  });

  test('a redirect is followed only for a read that stays under the base', async () => {
    const redirectTo = (location) => {
      mock.intercept = ({ url }) => (url.includes('moved') ? undefined : { status: 307, headers: { location } });
    };
    redirectTo(`/r4/${keys.alice}?moved`);
    expect((await app.get(keys.alice)).status).toBe(200);
    expectRefusal(await admin.post('Patient', { resourceType: 'Patient' }), 502, 'redirect');
    for (const location of [
      `${elsewhere.url}/${keys.alice}`,
      '/r4/../private?moved',
      '/r4x?moved',
      '/r4/..%2Fprivate?moved',
      '/r4/again',
    ]) {
      redirectTo(location);
      expectRefusal(await app.get(keys.alice), 502, 'redirect');
    }
    expect(elsewhere.requests).toEqual([]);
  });

  test('a paging link is followed only under the base', async () => {
    const linking = (links) => {
      const link = Object.entries(links).map(([relation, url]) => ({ relation, url }));
      mock.intercept = ({ url }) => ({
        body: searchset([mock.current(keys.aliceLab)], url.includes('two') ? {} : { link }),
      });
    };
    for (const next of [`${elsewhere.url}/two`, `${mock.url}/../two`]) {
      linking({ next });
      expectRefusal(await app.get('Observation'), 502, 'paging link');
    }
    const behindProxy = { self: `${elsewhere.url}/Observation`, next: `${elsewhere.url}?_getpages=two` };
    for (const links of [
      { next: `${mock.url}?_getpages=two` },
      { next: 'Observation?page=two' },
      { next: '?page=two' },
      behindProxy,
    ]) {
      linking(links);
      expect((await pagesOf(app, 'Observation')).map(({ status }) => status)).toEqual([200, 200]);
    }
    expect(elsewhere.requests).toEqual([]);
  });

  test('an upstream that pages for ever is given up on', async () => {
    answerWith({ body: searchset([], { link: [{ relation: 'next', url: `${mock.url}?again` }] }) });
    expect(nextOf((await app.get('Observation')).body)).toBeDefined();
    expectRefusal(await app.get('Observation?_summary=count'), 422, 'Narrow the search');
  });

  test("references under the upstream's base become the gateway's, and back", async () => {
    const extension = [{ url: `${mock.url}/StructureDefinition/x`, valueDecimal: 1 }];
    mock.put(observation(`${mock.url}/${keys.alice}`, LAB, { id: 'absolute', extension }));
    const { body } = await app.get('Observation/absolute');
    expect([body.subject, body.extension]).toEqual([to(`${server.base}/${keys.alice}`), extension]);
    expect((await app.put('Observation/absolute', body)).status).toBe(200);
    expect(mock.current('Observation/absolute').subject).toEqual(to(keys.alice));
  });

  test('a system search passes over types that the upstream lacks', async () => {
    mock.intercept = ({ url }) =>
      url.startsWith('Condition') ? { status: 404, body: outcome('No such type') } : undefined;
    const client = await server.client('patient/Condition.s patient/Observation.s', 'c-alice');
    expect((await client.get('?_count=10')).body.total).toBe(2);
    expectRefusal(await client.get('?_type=Condition,Observation'), 404);
  });
});

test('a launch picks a patient of the upstream, and its token reads only that record', async () => {
  const redirect_uri = 'https://app.example/callback';
  const scope = 'launch/patient patient/*.rs';
  const { client } = await server.auth.clients.add({
    name: 'App',
    type: 'public',
    scope,
    redirectUris: [redirect_uri],
  });
  const user = { username: 'doctor', password: 'a long enough password' };
  await server.auth.users.add({ name: user.username, password: user.password });
  const reply = await launchApp(
    server.url,
    { client_id: client.id, redirect_uri, scope },
    { ...user, patient: 'c-bob' },
  );
  const { body } = await fhirClient(server.base, reply.access_token).get(`Observation?patient=${reply.patient}`);
  expect(body.entry.map(({ resource }) => resource.id)).toEqual(['c-bobPulse', 'c-bobLab']);
});

describe('a Binary', () => {
  const raw = (context) => ({
    'content-type': 'image/png',
    ...(context && { 'x-security-context': `${mock.url}/${context}` }),
  });

  test.each([
    ['an unlimited grant', () => admin],
    ['its security context', () => app],
  ])('streams past the cap, by %s', async (_, client) => {
    await configure({ 'upstream.max_reply_mb': 1 });
    const part = Buffer.alloc(2 ** 20, 0xfe);
    let upstreamReply;
    mock.intercept = ({ url }, response) => {
      if (!url.startsWith('Binary')) return undefined;
      upstreamReply = response.writeHead(200, raw(keys.aliceCondition));
      response.write(part);
      return true;
    };
    const reply = await fetch(`${server.base}/Binary/large`, {
      headers: { authorization: `Bearer ${client().token}` },
    });
    upstreamReply.end(part);
    expect(Buffer.from(await reply.arrayBuffer()).equals(Buffer.concat([part, part]))).toBe(true);
    expect([reply.headers.get('content-type'), reply.headers.get('x-security-context')]).toEqual([
      'image/png',
      keys.aliceCondition,
    ]);
  });

  test('is not streamed to another patient, and a stream that nobody reads is closed', async () => {
    for (const context of [keys.bob, undefined]) {
      const closings = [];
      mock.intercept = ({ url, headers }, response) => {
        if (!url.startsWith('Binary')) return undefined;
        if (headers.accept !== '*/*') return { headers: raw(context), body: 'secret' };
        closings.push(once(response, 'close'));
        return Boolean(response.writeHead(200, raw(context)).write('secret') || true);
      };
      expectRefusal(await app.get('Binary/other'), 404);
      expect(await Promise.all(closings)).toHaveLength(1);
    }
  });

  test("is not streamed past a scope's filter", async () => {
    mock.intercept = ({ url }) =>
      url.startsWith('Binary') ? { headers: raw(keys.aliceCondition), body: 'x' } : undefined;
    const filtered = await server.client('patient/Condition.r patient/Binary.r?_tag=other', 'c-alice');
    expectRefusal(await filtered.get('Binary/other'), 404);
  });

  test('that is FHIR JSON itself keeps its bytes', async () => {
    const body = `{ "resourceType": "Patient", "link": "${mock.url}/" }`;
    answerWith({ body });
    expect((await admin.get('Binary/held')).text).toBe(body);
  });
});

describe('the three paths', () => {
  const statement = (more) => ({ resourceType: 'CapabilityStatement', fhirVersion: '4.0.1', ...more });
  const serveAt = (path, body) => {
    mock.intercept = ({ url }) => (url === path ? { body } : undefined);
  };

  test('metadata comes from the first, without what cannot be done through the gateway', async () => {
    await configure({ 'upstream.metadata_path': '/about' });
    const operation = ['everything', 'graphql'].map((name) => ({
      name,
      definition: `${mock.url}/OperationDefinition/${name}`,
    }));
    const rest = [{ mode: 'server', security: { description: 'Theirs' }, resource: [{ type: 'Patient', operation }] }];
    serveAt(
      'about',
      statement({ software: { name: 'Other' }, implementation: { url: mock.url }, format: ['xml'], rest }),
    );
    const { body, text } = await app.get('metadata');
    expect(body).toMatchObject({ software: { name: 'Other' }, implementation: { url: server.base } });
    expect(body.rest[0].resource[0].operation.map(({ name }) => name)).toEqual(['everything']);
    for (const word of [new URL(mock.url).host, 'Theirs', '"xml"']) expect(text).not.toContain(word);
    expect(text).toContain('oauth-uris');
  });

  test.each([
    ['missing', undefined],
    ['thin', statement()],
  ])('a %s statement still tells clients the parameters', async (_, body) => {
    if (body) serveAt('metadata', body);
    const { resource } = (await app.get('metadata')).body.rest[0];
    expect(resource.find(({ type }) => type === 'Observation').searchParam.map(({ name }) => name)).toContain(
      'patient',
    );
    expect((await app.get('Observation')).body.total).toBe(2);
  });

  test('the capabilities at the second decide the patient parameter', async () => {
    await configure({ 'upstream.capability_path': 'can' });
    serveAt('can', statement({ rest: [{ resource: [{ type: 'Observation', searchParam: [{ name: 'subject' }] }] }] }));
    const asked = () => app.get('Observation?patient=c-alice').then(lastUrl);
    await expect.poll(asked, { timeout: 20_000 }).toBe('Observation?subject=Patient/c-alice&_count=50');
  });

  test('resources are under the third', async () => {
    await configure({ 'upstream.url': new URL(mock.url).origin, 'upstream.resource_path': '/r4/' });
    expect((await pagesOf(app, 'Observation?_count=1')).length).toBeGreaterThan(1);
    expect(mock.requests.map(({ path }) => path.split('?')[0]).slice(0, 2)).toEqual(['/metadata', '/r4/Observation']);
  });
});
