// The gateway in front of each vendor's mock, with the settings of its recipe in docs/vendors.md.
import { randomBytes, randomUUID } from 'node:crypto';
import { afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { defaultValues } from '../../src/config/resolve.ts';
import { binary, documentOf, observation, to, VITALS } from '../access/clinic.ts';
import { expectRefusal } from '../access/scene.ts';
import { backendContract } from '../store/contract.suite.ts';
import { bundle, entry, JSON_PATCH, pagesOf, resourcesIn, useRigs } from './rigs.ts';
import { signatureOf } from './vendor-auth.ts';
import { VENDORS } from './vendors.ts';

const rigs = useRigs();

/** A new patient, with a client for their record and one for everything. */
async function scene(name) {
  const rig = await rigs(name);
  const system = await rig.client();
  const { id } = (await system.post('Patient', { resourceType: 'Patient' })).body;
  rig.vendor.settle();
  const patient = `Patient/${id}`;
  const observations = (count, more = {}) =>
    rig.put(...Array.from({ length: count }, () => observation(patient, VITALS, { id: randomUUID(), ...more })));
  return { ...rig, id, patient, system, observations, app: await rig.client('patient/*.cruds', id) };
}

const checkWith = ({ server, vendor }, changes) =>
  server.upstream.check(defaultValues({ ...vendor.settings, ...changes }));
const warningsIn = ({ body }) => resourcesIn(body).flatMap(({ issue = [] }) => issue.map(({ code }) => code));

describe.each(VENDORS)('%s', (name) => {
  let rig;
  beforeAll(async () => {
    rig = await rigs(name);
  });

  describe('with an index that has caught up', () => {
    beforeAll(() => {
      rig.vendor.lags = false;
      return () => {
        rig.vendor.lags = true;
      };
    });
    afterEach(() => rig.vendor.settle());
    backendContract(() => rig.server.upstream, { isAtomic: name !== 'Medplum' });
  });

  test('the recipe passes the connection test, and nothing else is advised', async () => {
    expect(await checkWith(rig, {})).toMatchObject({ ok: true, message: `Connected to ${name}` });
    const without = await checkWith(rig, { 'upstream.auth.type': 'none', 'upstream.headers': '' });
    expect(without).toMatchObject({ ok: false, message: expect.stringContaining('upstream.auth.type') });
  });

  test('three conditional creates in a row make one resource', async () => {
    const { app, patient } = await scene(name);
    const value = randomUUID();
    const reading = observation(patient, VITALS, { identifier: [{ value }] });
    await app.get(`Observation?identifier=${value}&_count=100`);
    const replies = [];
    for (let times = 0; times < 3; times++) {
      replies.push(await app.post('Observation', reading, { 'if-none-exist': `identifier=${value}` }));
    }
    expect(replies.map(({ status }) => status)).toEqual([201, 200, 200]);
    expect(new Set(replies.map(({ body }) => body.id)).size).toBe(1);
  });

  test('so do two transactions with a conditional create, and both refer to it', async () => {
    const { app, patient } = await scene(name);
    const [value, fullUrl] = [randomUUID(), `urn:uuid:${randomUUID()}`];
    const first = entry('POST', 'Observation', observation(patient, VITALS, { identifier: [{ value }] }), {
      fullUrl,
      ifNoneExist: `identifier=${value}`,
    });
    const both = bundle(
      'transaction',
      first,
      entry('POST', 'Observation', observation(patient, VITALS, { derivedFrom: [to(fullUrl)] })),
    );
    const [[made, one], [matched, two]] = [
      resourcesIn((await app.post('', both)).body),
      resourcesIn((await app.post('', both)).body),
    ];
    expect([matched.id, two.derivedFrom]).toEqual([made.id, one.derivedFrom]);
  });

  test("a patient's Binary of 2 MB is written, and read in both forms by that patient alone", async () => {
    const [{ app, system, patient }, other] = [await scene(name), await scene(name)];
    const bytes = randomBytes(2 ** 20).toString('hex');
    const created = await app.post('Binary', bytes, { 'content-type': 'text/plain', 'x-security-context': patient });
    expect(created.status, created.text.slice(0, 300)).toBe(201);
    const key = `Binary/${created.body.id}`;
    for (const client of [app, system])
      expect((await client.get(key, { accept: 'text/plain' })).text === bytes).toBe(true);
    const { body } = await app.get(key, { accept: 'application/fhir+json' });
    expect([atob(body.data) === bytes, body.securityContext]).toEqual([true, to(patient)]);
    expect((await app.put(key, { ...body, data: btoa('less') })).status).toBe(200);
    const [read] = resourcesIn((await system.post('', bundle('transaction', entry('GET', key)))).body);
    expect(read.data).toBe(btoa('less'));
    expectRefusal(await other.app.get(key), 404);
  });

  test("a transaction's references under Brazier's base are found by a patient's search", async () => {
    const { app, system, patient, server, vendor } = await scene(name);
    const visit = { resourceType: 'Encounter', status: 'finished', class: { code: 'AMB' }, subject: to(patient) };
    const fullUrl = `${server.base}/Encounter/new`;
    const reading = observation(`${server.base}/${patient}`, VITALS, { encounter: to(fullUrl) });
    const entries = [entry('POST', 'Encounter', visit, { fullUrl }), entry('POST', 'Observation', reading)];
    for (const client of [app, system])
      expect((await client.post('', bundle('transaction', ...entries))).status).toBe(200);
    vendor.settle();
    const found = resourcesIn((await app.get('Observation?_include=Observation:encounter')).body);
    expect(found.map(({ subject }) => subject.reference)).toEqual([patient, patient, patient, patient]);
  });

  test('$everything has the types that the scopes allow', async () => {
    const { app, client, id, patient } = await scene(name);
    await app.post('Observation', observation(patient));
    await app.post('Condition', { resourceType: 'Condition', subject: to(patient) });
    const narrow = await client('patient/Patient.r patient/Observation.s', id);
    for (let times = 0; times < 2; times++) {
      const found = resourcesIn((await narrow.get(`${patient}/$everything`)).body);
      expect(found.map(({ resourceType }) => resourceType).sort()).toEqual(['Observation', 'Patient']);
    }
  });
});

test.each(['Medplum', 'Azure', 'Google'])('%s: a token that has expired early is replaced', async (name) => {
  const { system, patient, vendor } = await scene(name);
  vendor.auth.expire();
  expect((await system.get(patient)).status).toBe(200);
  expect((await system.get(patient)).status).toBe(200);
  vendor.auth.expire();
  expect((await system.post('Patient', { resourceType: 'Patient' })).status).toBe(201);
  expect(vendor.auth.tokens.size).toBe(1);
});

describe('Medplum', () => {
  test('a history of 60 versions is whole', async () => {
    const { app, system, patient, id, put } = await scene('Medplum');
    for (let version = 2; version <= 60; version++)
      await put({ resourceType: 'Patient', id, multipleBirthInteger: version });
    for (const client of [app, system]) {
      const pages = await pagesOf(client, `${patient}/_history`);
      expect(pages.map(({ body }) => body.entry.length)).toEqual([50, 10]);
      expect(pages[0].body.total).toBe(client === system ? 60 : undefined);
      expect(pages[1].body.entry.at(-1).resource.meta.versionId).toBe('1');
    }
  });

  test.each([5, 6])('so is one of %i versions whose total counts only its page', async (length) => {
    const { app, system, patient, id, vendor } = await scene('Medplum');
    const version = (at) => ({ resource: { resourceType: 'Patient', id, meta: { versionId: `v${at}` } } });
    const versions = Array.from({ length }, (_, at) => version(at));
    vendor.intercept = ({ route, query }) => {
      const page = versions.slice(query.get('_offset') ?? 0).slice(0, query.get('_count'));
      const json = { resourceType: 'Bundle', type: 'history', total: page.length, entry: page };
      return route.endsWith('_history') ? { json } : undefined;
    };
    onTestFinished(() => {
      vendor.intercept = undefined;
    });
    for (const client of [app, system]) {
      const pages = await pagesOf(client, `${patient}/_history?_count=2`);
      expect(pages.map(({ body }) => body.entry.length)).toEqual([2, 2, length - 4]);
      expect(pages.map(({ body }) => body.total)).toEqual([undefined, undefined, undefined]);
    }
  });

  test('a count goes past the largest offset', async () => {
    const { app, observations, vendor } = await scene('Medplum');
    await observations(301);
    vendor.largestOffset = 200;
    const { body } = await app.get('Observation?_summary=count').finally(() => {
      vendor.largestOffset = 10_000;
    });
    expect(body.total).toBe(301);
  });

  test('a transaction that was applied in part says which part', async () => {
    const { system, patient, id, current } = await scene('Medplum');
    const stale = entry('PUT', patient, { resourceType: 'Patient', id }, { ifMatch: 'W/"9"' });
    const reply = await system.post(
      '',
      bundle('transaction', entry('POST', 'Observation', observation(patient)), stale),
    );
    expectRefusal(reply, 502, 'part of it was applied');
    const [, key] = /entry\[0\] was applied: (\S+) was created/.exec(reply.text);
    expect(await current(key)).toBeDefined();
    expect(reply.text).toContain('Bundle.entry[1] failed with status 412');
    expectRefusal(await system.post('', bundle('transaction', stale)), 412);
  });

  test("a policy's refusal has its reason", async () => {
    expectRefusal(await (await scene('Medplum')).system.get('Contract'), 403, 'access policy');
  });

  test('an attachment is read through the gateway, and the connection test asks for upstream.binary_url', async () => {
    const rig = await scene('Medplum');
    const file = (await rig.app.post('Binary', binary(rig.patient))).body;
    const { body } = await rig.app.post('DocumentReference', documentOf(rig.patient, `Binary/${file.id}`));
    expect((await rig.app.get(body.content[0].attachment.url)).text).toBe('the content');
    expect((await checkWith(rig, { 'upstream.binary_url': '' })).message).toContain('set upstream.binary_url');
  });
});

describe('HAPI', () => {
  test("the caller's Cache-Control gets a fresh result", async () => {
    const { app, observations } = await scene('HAPI');
    const total = async (headers?) => (await app.get('Observation', headers)).body.total;
    expect(await total()).toBe(0);
    await observations(1);
    expect([await total(), await total({ 'cache-control': 'no-cache' })]).toEqual([0, 1]);
  });

  test('its other name is in no reply, and the connection test finds it', async () => {
    const rig = await scene('HAPI');
    await rig.observations(3, { focus: [to(`https://hapi.invalid/baseR4/${rig.patient}`)] });
    const pages = await pagesOf(rig.app, 'Observation?_count=2');
    expect(pages.map(({ body }) => body.entry.length)).toEqual([2, 1]);
    for (const { text } of pages) expect(text).not.toContain('hapi.invalid');
    expect(await checkWith(rig, { 'upstream.other_urls': '' })).toMatchObject({
      ok: false,
      message: expect.stringMatching(/https:\/\/hapi.invalid\/baseR4 .*upstream.other_urls/),
    });
  });
});

describe('Azure', () => {
  test('truncated includes give a warning under any scope', async () => {
    const { app, system, id, observations, vendor } = await scene('Azure');
    await observations(3);
    const search = (client) => client.get(`Patient?_id=${id}&_revinclude=Observation:subject`).then(warningsIn);
    expect(await search(app)).toEqual([]);
    vendor.mostIncludes = 2;
    for (const client of [app, system]) expect(await search(client)).toContain('incomplete');
  });

  test('an unsupported search has its reason, and a wrong scope or secret is named', async () => {
    const rig = await scene('Azure');
    expectRefusal(await rig.app.get('Observation?_sort=date,code'), 403, 'more than one parameter');
    for (const key of ['upstream.auth.scope', 'upstream.auth.client_secret']) {
      expect((await checkWith(rig, { [key]: 'wrong' })).message).toContain(key);
    }
  });
});

test('Google: bytes are uploaded once, and a long search is no form', async () => {
  const { app, patient, vendor } = await scene('Google');
  vendor.requests = [];
  const headers = { 'content-type': 'text/plain', 'x-security-context': patient };
  expect((await app.post('Binary', 'text', headers)).status).toBe(201);
  expect(vendor.requests.filter(({ method }) => method === 'POST')).toHaveLength(1);
  expect((await app.get(`Observation?code=${'a'.repeat(4000)}`)).status).toBe(200);
});

describe('HealthLake', () => {
  test('a repeated conditional create makes no second resource, even if the condition is ignored', async () => {
    const { app, system, patient, vendor } = await scene('HealthLake');
    vendor.ignoresConditions = true;
    onTestFinished(() => {
      vendor.ignoresConditions = false;
    });
    for (const client of [app, system]) {
      const value = randomUUID();
      const reading = observation(patient, VITALS, { identifier: [{ value }] });
      const create = () => client.post('Observation', reading, { 'if-none-exist': `identifier=${value}` });
      const [first, second] = [await create(), await create()];
      expect([first.status, second.status, second.body.id]).toEqual([201, 200, first.body.id]);
      await client.put(`Observation/${first.body.id}`, { ...first.body, identifier: undefined });
      const third = await create();
      await client.delete(`Observation/${third.body.id}`);
      expect([third.status, (await create()).status]).toEqual([201, 201]);
    }
  });

  test("neither Brazier's own pages nor a caller's exceed its largest", async () => {
    const rig = await scene('HealthLake');
    await rig.observations(101);
    rig.vendor.requests = [];
    expect((await rig.app.get('Observation?_summary=count')).body.total).toBe(101);
    expect(rig.vendor.requests.map(({ query }) => query.get('_count'))).toEqual(['100', null]);
    expect((await rig.system.get(`Observation?patient=${rig.id}&_summary=count`)).body.total).toBe(101);
    const pages = await pagesOf(rig.app, 'Observation?_count=500');
    expect(pages.map(({ body }) => body.entry.length)).toEqual([100, 1]);
    expect((await checkWith(rig, { 'upstream.page_size': 200 })).message).toContain('Lower upstream.page_size');
  });

  test('signs of any kind in a search are signed as they are sent', async () => {
    const { system } = await scene('HealthLake');
    const name = encodeURIComponent("Zoë O'Neil (a+b)*~=&|%");
    expect((await system.get(`Patient?name=${name}&birthdate=ge2000&birthdate=le2001`)).body.total).toBe(0);
  });

  test("the mock's check agrees with the get-vanilla case of AWS's test suite", () => {
    const headers = { host: 'example.amazonaws.com', 'x-amz-date': '20150830T123600Z' };
    const scope = '20150830/us-east-1/service/aws4_request';
    const secret = 'wJalrXUtnFEMI/K7MDENG+bPxRfiCYEXAMPLEKEY';
    expect(signatureOf({ method: 'GET', path: '/', headers, body: '' }, Object.keys(headers), scope, secret)).toBe(
      '5fa00fa31553b73ebf1942676e86291e8372ff2a2260956d9b8aae1d763fbf31',
    );
  });
});

test('Epic: a patient and resources with ids of 88 characters work in every interaction', async () => {
  const [{ app, patient, id }, other] = [await scene('Epic'), await scene('Epic')];
  const { body } = await app.post('Observation', observation(patient));
  expect([id.length, body.id.length]).toEqual([88, 88]);
  const key = `Observation/${body.id}`;
  for (const path of [`Observation?patient=${id}`, `Observation?subject=${patient}`, `${patient}/Observation`]) {
    expect(
      resourcesIn((await app.get(`${path}${path.includes('?') ? '&' : '?'}_include=Observation:subject`)).body).map(
        (each) => each.id,
      ),
    ).toEqual([body.id, id]);
  }
  expectRefusal(await other.app.get(key), 404);
  expectRefusal(await other.app.get(`Observation?subject=${patient}`), 403, 'another patient');
  expect((await app.put(key, { ...body, status: 'amended' })).status).toBe(200);
  expect((await app.patch(key, [{ op: 'add', path: '/language', value: 'en' }], JSON_PATCH)).status).toBe(200);
  expect((await app.get(`${key}/_history`)).body.total).toBe(3);
  expect((await app.delete(key)).status).toBe(204);
  expectRefusal(await app.get(key), 410);
});
