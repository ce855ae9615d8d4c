import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { checkedResources } from '../../src/access/upstream/export-lines.ts';
import { parseScopes } from '../../src/auth/scopes/scopes.ts';
import { grantUser } from '../../src/auth/tokens/grant.ts';
import { defaultValues } from '../../src/config/resolve.ts';
import { parseRequest } from '../../src/fhir/parse-request.ts';
import { parseOptions } from '../../src/server/parts.ts';
import { addressOf } from '../../src/upstream/address.ts';
import { fileAt } from '../../src/upstream/export/files.ts';
import { clinic, observation, provenance } from '../access/clinic.ts';
import { NEVER_SHOWN } from '../access/oracle.ts';
import { testServer } from '../support/server.ts';
import { CLIENT, keyOf, outcome } from './careless.ts';
import { clientWith, useRigs } from './rigs.ts';
import { bucketServer } from './vendor-storage.ts';
import { VENDORS } from './vendors.ts';

const rigs = useRigs();
const { resources, keys } = clinic('x');
const ASYNC = { prefer: 'respond-async' };
const GROUP = `${keys.group}/$export`;
let bucket;

beforeAll(async () => {
  const origins = ['alicePulse', 'bobPulse'].map((name) => ({ ...provenance(keys[name]), id: `x-${name}Origin` }));
  await (await rigs('the store')).put(...resources, ...origins);
  bucket = await bucketServer();
});
afterAll(() => bucket.close());

async function finished(client, path, headers = ASYNC) {
  const started = await client.get(path, headers);
  expect(started.status, started.text).toBe(202);
  const url = started.headers.get('content-location');
  await expect.poll(async () => (await client.get(url)).status).not.toBe(202);
  return { url, ...(await client.get(url)) };
}

async function linesOf(client, files) {
  const lines = [];
  for (const { url } of files) {
    const { status, text } = await client.get(url);
    expect(status, text).toBe(200);
    expect(url + text).not.toMatch(NEVER_SHOWN);
    lines.push(...text.split('\n').flatMap((line) => (line ? JSON.parse(line) : [])));
  }
  return lines;
}

async function exported(client, path) {
  const { status, text, body } = await finished(client, path);
  expect(status, text).toBe(200);
  return linesOf(client, body.output);
}

const namesOf = (lines) => lines.map(({ id }) => id.slice(2)).sort();

describe.each(['a second Brazier', ...VENDORS])('an export through %s', (backend) => {
  test("holds the granted types and nothing else, under the gateway's own URLs", async () => {
    const rig = await rigs(backend);
    const client = await rig.client('system/Group.r system/Patient.rs system/DocumentReference.rs');
    const { url, body } = await finished(client, GROUP);
    expect(body).toMatchObject({ request: `${rig.server.base}/${GROUP}`, requiresAccessToken: true, error: [] });
    for (const each of [url, ...body.output.map((file) => file.url)]) expect(each).toContain(rig.server.base);
    const lines = await linesOf(client, body.output);
    expect(namesOf(lines)).toEqual(['alice', 'aliceDocument', 'bob', 'bobDocument']);
    const document = lines.find((each) => keyOf(each) === keys.aliceDocument);
    expect(document.content[0].attachment.url).toBe(`${rig.server.base}/${keys.aliceScan}`);
    const kickoff = rig.vendor?.requests.findLast(({ route }) => route === GROUP);
    if (kickoff) expect(kickoff.query.get('_type')).toBe('DocumentReference,Patient');
  });

  test("applies a scope's filter, _typeFilter and _elements to each line", async () => {
    const client = await (await rigs(backend)).client('system/Group.r system/Observation.rs?category=laboratory');
    expect(namesOf(await exported(client, GROUP))).toEqual(['aliceLab', 'bobLab']);
    const filter = encodeURIComponent(`Observation?patient=${keys.bob}`);
    const lines = await exported(client, `${GROUP}?_typeFilter=${filter}&_elements=subject`);
    expect(lines.map(({ id, category }) => [id, category])).toEqual([['x-bobLab', undefined]]);
  });

  test('belongs to its client and its scopes, and ends when it is cancelled', async () => {
    const rig = await rigs(backend);
    const client = await rig.client('system/*.rs');
    const { url, body } = await finished(client, GROUP);
    expect(body.output.map(({ type }) => type)).not.toContain(CLIENT.resourceType);
    const file = body.output[0].url;
    const stranger = clientWith(rig.server, { scope: 'system/*.rs', clientId: 'another' });
    const narrower = await rig.client('system/Patient.rs');
    for (const each of [url, file]) {
      expect([(await stranger.get(each)).status, (await narrower.get(each)).status]).toEqual([404, 403]);
      expect((await client.get(each.replace(/\?.*/, ''))).status).toBe(404);
    }
    expect((await stranger.send('DELETE', url)).status).toBe(404);
    expect((await client.get(file.replace(/\w+\.ndjson/, 'ClientApplication.ndjson'))).status).toBe(404);
    expect((await (await rig.client('system/*.rs')).get(file)).status).toBe(200);
    const second = await finished(client, GROUP);
    expect((await client.delete(url)).status).toBe(202);
    expect([(await client.get(url)).status, (await client.get(file)).status]).toEqual([404, 404]);
    expect((await client.get(second.url)).status).toBe(200);
  });
});

test.each(['a second Brazier', 'Medplum'])("through %s, a patient's app exports only that record", async (backend) => {
  const app = await (await rigs(backend)).client('patient/Observation.rs patient/Provenance.rs', 'x-alice');
  expect(namesOf(await exported(app, 'Patient/$export'))).toEqual(['aliceLab', 'alicePulse', 'alicePulseOrigin']);
  for (const path of ['$export', `Patient/$export?patient=${keys.bob}`, 'Patient/$export?_type=Condition']) {
    expect((await app.get(path, ASYNC)).status, path).toBe(403);
  }
});

test("an export under a role holds the role's patients", async () => {
  const { server } = await rigs('a second Brazier');
  const scope = 'user/*.rs';
  const user = grantUser({ name: 'u', admin: false, roles: [{ name: 'role', scope, patients: 'family=Bob' }] });
  const grant = { id: 'grant', clientId: 'app', scope, scopes: parseScopes(scope), user };
  async function get(url) {
    const raw = { method: 'GET', url: url.replace(`${server.base}/`, ''), headers: ASYNC };
    return server.fhir(parseRequest(raw, parseOptions(server.config(), Date.now)).request, grant, {});
  }
  const url = (await get('$export?_type=Observation')).headers['Content-Location'];
  await expect.poll(async () => (await get(url)).status).toBe(200);
  const lines = await text((await get((await get(url)).body.output[0].url)).body);
  expect(
    namesOf(
      lines
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line)),
    ),
  ).toEqual(['bobLab', 'bobPulse']);
});

describe.each(['Azure', 'Google', 'HealthLake'])("%s's private storage", (backend) => {
  let rig;
  let client;
  beforeAll(async () => {
    rig = await rigs(backend);
    client = await rig.client('system/*.rs');
  });

  test('gives a system export, with a new token if the first has expired', async () => {
    const lenient = { prefer: 'respond-async, handling=lenient' };
    const { body } = await finished(client, '$export?_type=Patient,Group,DocumentReference', lenient);
    expect(Date.now() - Date.parse(body.transactionTime)).toBeLessThan(60_000);
    const names = namesOf(await linesOf(client, body.output));
    expect(names).toEqual(expect.arrayContaining(['alice', 'aliceDocument', 'bob', 'bobDocument', 'group']));
    rig.vendor.auth.expire?.();
    expect(namesOf(await linesOf(client, body.output))).toEqual(names);
  });

  test('gives one patient of a Group, although the server cannot select patients', async () => {
    const lines = await exported(client, `${GROUP}?_type=Observation&patient=${keys.bob}`);
    expect(namesOf(lines)).toEqual(['bobLab', 'bobPulse']);
    const app = await rig.client('patient/*.rs', 'x-alice');
    const { status, text } = await app.get('Patient/$export', ASYNC);
    expect([status, text]).toEqual([400, expect.stringContaining('$everything')]);
  });

  test('names the setting when it refuses the gateway', async () => {
    const { url, body } = await finished(client, '$export?_type=Patient');
    const { answer } = rig.vendor.storage;
    rig.vendor.storage.answer = () => ({ status: 403 });
    const reply = await client.get(body.output[0].url);
    rig.vendor.storage.answer = answer;
    expect([reply.status, reply.text]).toEqual([502, expect.stringContaining('upstream.export.storage_url')]);
    expect((await client.delete(url)).status).toBe(202);
  });
});

describe('HealthLake', () => {
  test.each([
    ['SUBMITTED', 202, ''],
    ['FAILED', 502, 'could not finish'],
    ['COMPLETED_WITH_ERRORS', 200, 'may be incomplete'],
  ])('a job that is %s gives %i', async (jobStatus, status, message) => {
    const { vendor, client } = await rigs('HealthLake');
    const admin = await client('system/*.rs');
    const { url } = await finished(admin, '$export?_type=Patient');
    vendor.jobStatus = jobStatus;
    const reply = await admin.get(url);
    const { text } = status === 200 ? await admin.get(reply.body.error[0].url) : reply;
    vendor.jobStatus = undefined;
    expect([reply.status, text]).toEqual([status, expect.stringContaining(message)]);
  });

  test('exports a Group with no bucket and no role', async () => {
    const { vendor } = await rigs('HealthLake');
    const settings = Object.entries(vendor.settings).filter(([key]) => !key.startsWith('upstream.export.'));
    const server = await testServer({ settings: Object.fromEntries(settings) });
    const lines = await exported(await server.client(), `${GROUP}?_type=Patient`).finally(server.close);
    expect(namesOf(lines)).toEqual(['alice', 'bob']);
  });
});

describe('an upstream that exports whatever it likes', () => {
  let rig;
  let admin;
  let sent;
  const line = (id, more = {}) => JSON.stringify({ ...observation(keys.alice), id, ...more });

  /** `lists` has the manifest's files, and `files` the responses by path. */
  function serve(lists, files = {}) {
    const { url } = rig.mock;
    const manifest = { transactionTime: '2024-03-01T09:30:00Z', requiresAccessToken: true, ...lists };
    sent = [];
    rig.mock.intercept = (request) => {
      const name = request.path.split('?')[0].split('/').at(-1);
      sent.push(request);
      if (name === '$export') return { status: 202, headers: { 'content-location': `${url}/job` }, body: '' };
      return { job: { body: manifest }, ...files }[name];
    };
  }
  const fileOf = (type, name) => ({ type, url: `${rig.mock.url}/${name}`, count: 7 });

  beforeAll(async () => {
    rig = await rigs('a careless upstream');
    const credentials = {
      'upstream.auth.type': 'bearer',
      'upstream.auth.token': 'own',
      'upstream.headers': 'X-Key: 1',
    };
    await rig.server.settings.save({ ...credentials, 'upstream.max_reply_mb': 1, 'outbound.allowed_hosts': '' });
    admin = await rig.client('system/*.rs');
  });
  afterEach(() => {
    rig.mock.intercept = undefined;
  });

  test('has its own types and signed links taken out of each line, however the lines end', async () => {
    const signed = { valueAttachment: { url: `${rig.mock.storage}/1/1?Signature=abc` } };
    const long = { note: [{ text: 'é'.repeat(200_000) }] };
    const first = [`\uFEFF${line('a', { contained: [CLIENT] })}`, '', JSON.stringify(CLIENT), line('b', signed), ''];
    const second = `${line('c', long)}\n${JSON.stringify({ resourceType: 'Patient', id: 'p' })}\n${line('d')}`;
    serve(
      { output: [fileOf('Observation', 'one'), fileOf('AuditEvent', 'one'), fileOf('Observation', 'two')] },
      { one: { body: first.join('\r\n') }, two: { headers: { 'content-encoding': 'gzip' }, body: gzipSync(second) } },
    );
    const lines = await exported(admin, '$export');
    expect(lines.map(({ id }) => id)).toEqual(['a', 'b', 'c', 'd']);
    expect(lines[2]).toMatchObject(long);
  });

  test.each([
    ['is cut short', line('b').slice(0, -9)],
    ['is too long', line('b', { note: [{ text: 'a'.repeat(2 ** 21) }] })],
    ['is the Binary that holds the file', JSON.stringify({ resourceType: 'Binary', data: btoa(line('b')) })],
  ])('fails the download at a line that %s', async (_, bad) => {
    serve({ output: [fileOf('Observation', 'one')] }, { one: { body: `${line('a')}\n${bad}\n` } });
    const { body } = await finished(admin, '$export');
    expect(
      await admin.get(body.output[0].url).then(
        ({ status }) => status,
        () => 502,
      ),
    ).toBe(502);
  });

  test('shows a limited grant the same manifest whatever is hidden, and none of its errors or deletions', async () => {
    const limited = await rig.client('system/Observation.rs?category=laboratory system/Patient.rs');
    const entry = ['Observation/a', 'Patient/p', 'Condition/c'].map((url) => ({ request: { method: 'DELETE', url } }));
    const files = {
      gone: { body: { resourceType: 'Bundle', type: 'transaction', entry } },
      faults: { body: outcome(`${rig.mock.url}/Observation/hidden failed`) },
    };
    serve({ output: [], deleted: [fileOf('Bundle', 'gone')], error: [fileOf('OperationOutcome', 'faults')] }, files);
    const { body } = await finished(limited, '$export?_since=2024-01-01T00:00:00Z&_typeFilter=Observation?code=1');
    expect(sent[0].path).not.toContain('_typeFilter');
    expect(body.output).toEqual([{ type: 'Observation', url: expect.any(String) }]);
    expect(await linesOf(limited, body.output)).toEqual([]);
    expect((await linesOf(limited, body.deleted))[0].entry).toEqual([entry[1]]);
    const [{ issue }, ...others] = await linesOf(limited, body.error);
    expect([issue.map(({ code }) => code), others]).toEqual([['incomplete', 'incomplete'], []]);
    const [own] = await linesOf(admin, (await finished(admin, '$export')).body.error);
    expect(own.issue[0].diagnostics).toBe(`${rig.server.base}/Observation/hidden failed`);
  });

  test('tells its progress only to a grant with no limits', async () => {
    serve({}, { job: { status: 202, headers: { 'x-progress': '70 rows', 'retry-after': '9' }, body: '' } });
    const seen = [];
    for (const client of [admin, await rig.client('system/Patient.rs')]) {
      const { headers } = await client.get((await client.get('$export', ASYNC)).headers.get('content-location'));
      seen.push(headers.get('x-progress'), headers.get('retry-after'));
    }
    expect(seen).toEqual(['70 rows', '9', null, '9']);
  });

  test('is not asked for an export when lenient handling leaves no type', async () => {
    serve({});
    const client = await rig.client('system/Patient.rs');
    const reply = await client.get('$export?_type=Condition', { prefer: 'respond-async, handling=lenient' });
    expect([reply.status, sent]).toEqual([403, []]);
  });

  test('has a job that failed, which is not reported as a passing fault', async () => {
    serve({}, { job: { status: 500, body: outcome('Observation/hidden is broken', 'exception') } });
    const { status, body } = await finished(admin, '$export');
    expect([status, body.issue[0].code]).toEqual([502, 'exception']);
    expect(body.issue[0].diagnostics).not.toContain('hidden');
  });

  test('has files of mixed types, and warnings in its manifest', async () => {
    const content = [line('a'), JSON.stringify({ resourceType: 'Binary', id: 'b' }), line('a'), line('c')].join('\n');
    const issues = [{ severity: 'warning', code: 'not-supported', diagnostics: 'Not fully indexed' }];
    serve({ output: [fileOf(undefined, 'one')], issues }, { one: { body: content } });
    const { body } = await finished(admin, '$export?_type=Observation,Condition');
    expect((await linesOf(admin, body.output)).map(({ id }) => id)).toEqual(['a', 'c']);
    expect((await linesOf(admin, body.error))[0].issue).toEqual(issues);
  });

  test('sends the gateway to another origin only if that is listed, and never with credentials', async () => {
    Object.assign(bucket, { requests: [], answer: () => ({ body: line('far') }) });
    const output = [{ type: 'Observation', url: `${bucket.url}/a?Signature=1` }, fileOf('Observation', 'moved')];
    const moved = { status: 302, headers: { location: `${bucket.url}/b?Signature=2` }, body: '' };
    serve({ output }, { moved });
    const { status, text } = await finished(admin, '$export');
    expect([status, text, bucket.requests]).toEqual([502, expect.stringContaining('outbound.allowed_hosts'), []]);
    await rig.server.settings.save({ 'outbound.allowed_hosts': new URL(bucket.url).host });
    expect(await exported(admin, '$export')).toHaveLength(2);
    expect(sent.at(-1).headers).toMatchObject({ authorization: 'Bearer own', 'x-key': '1' });
    const secrets = bucket.requests.map(({ headers }) => headers.authorization ?? headers['x-key']);
    expect(secrets).toEqual([undefined, undefined]);

    rig.mock.intercept = () => ({ status: 202, headers: { 'content-location': `${bucket.url}/job` }, body: '' });
    expect([(await admin.get('$export', ASYNC)).status, bucket.requests.length]).toEqual([502, 2]);
  });
});

describe('a link in a manifest', () => {
  const values = { 'upstream.export.storage_url': 'gs://bucket/exports' };
  const connection = { values, address: addressOf('https://fhir.invalid', defaultValues({})) };
  const inStorage = { origin: 'https://storage.googleapis.com', path: '/bucket/exports/a%20b', credentials: 'storage' };
  const locate = (url) => fileAt(connection, new URL(url), true);

  test.each([
    'gs://bucket/exports/a b',
    'https://storage.googleapis.com/bucket/exports%2Fa%20b?generation=1',
    'https://storage.cloud.google.com/bucket/exports/a%20b',
    'https://storage.googleapis.com/download/storage/v1/b/bucket/o/exports%2Fa%20b?alt=media',
  ])("gets the storage's credentials if it is %s", (url) => expect(locate(url)).toEqual(inStorage));

  test.each(['s3://bucket', 'https://bucket.s3.eu-west-1.amazonaws.com'])(
    "is read at S3's own origin for %s",
    (url) => {
      const aws = { 'upstream.export.storage_url': url, 'upstream.auth.region': 'eu-west-1' };
      const file = fileAt({ ...connection, values: aws }, new URL('s3://bucket/a'), true);
      expect(file.origin + file.path).toBe('https://s3.eu-west-1.amazonaws.com/bucket/a');
    },
  );

  test('gets none if it is signed', () => {
    const path = `${inStorage.path}?X-Goog-Signature=1`;
    expect(locate(inStorage.origin + path)).toEqual({ origin: inStorage.origin, path });
  });

  test.each([
    'gs://other/exports/a',
    'gs://bucket/exports-2/a',
    'gs://bucket/exports/../a',
    'gs://bucket/exports/..%2Fa',
    'gs://bucket/exports/%zz',
    'gs://bucket/exports',
    'https://storage.invalid/bucket/exports/a',
  ])('is refused if it is %s', (url) => expect(() => locate(url)).toThrow('upstream.export.storage_url'));
});

test("the header values of the upstream's own Subscriptions are masked in its files", async () => {
  const resource = { resourceType: 'Subscription', id: 's', channel: { header: ['Key: hidden'] } };
  const context = { policy: { baseUrl: 'http://127.0.0.1/fhir', allows: () => true } };
  const plan = { filters: new Map(), elements: () => undefined, patients: [] };
  const file = checkedResources(context, plan, 'Subscription', [[{ resource, json: JSON.stringify(resource) }]]);
  expect(JSON.parse(await text(file)).channel.header).toEqual(['Key: ********']);
});
