import { createHmac } from 'node:crypto';
import fhirpath from 'fhirpath';
import r4 from 'fhirpath/fhir-context/r4';
import { describe, expect, test, vi } from 'vitest';
import { performService } from '../../src/sandbox/services.ts';
import { caught, sharedSandbox, using } from './support.ts';

const { run, value, failure } = sharedSandbox();
const ALL = ['fhir:read', 'fhir:write', 'kv', 'http'];

/** A call whose services record their requests. */
function recorded(permissions = ALL, reply = { status: 200, headers: {}, body: '{"id":"1"}' }) {
  const service = vi.fn(async () => reply);
  const kv = { get: service, set: service, delete: service, list: service };
  const requests = () => service.mock.calls.map(([request]) => request);
  return { permissions, services: { fhir: service, http: service, kv }, requests };
}

describe('permissions', () => {
  test.each([
    ['brazier:fhir', 'read("Patient", "1")', 'fhir:read'],
    ['brazier:fhir', 'vread("Patient", "1", "1")', 'fhir:read'],
    ['brazier:fhir', 'search("Patient")', 'fhir:read'],
    ['brazier:fhir', 'create({ resourceType: "Patient" })', 'fhir:write'],
    ['brazier:fhir', 'update({ resourceType: "Patient", id: "1" })', 'fhir:write'],
    ['brazier:fhir', 'patch("Patient", "1", [])', 'fhir:write'],
    ['brazier:fhir', 'delete("Patient", "1")', 'fhir:write'],
    ['brazier:kv', 'set("a", 1)', 'kv'],
    ['brazier:kv', 'delete("a")', 'kv'],
    ['brazier:kv', 'list()', 'kv'],
    ['brazier:http', 'fetch("https://receiver.test")', 'http'],
  ])('%s %s needs exactly %s', async (module, use, permission) => {
    const code = using(module, `return ${caught(`await m.${use}`)} ?? 'allowed'`);
    const others = recorded(ALL.filter((name) => name !== permission));
    const refusal = `PermissionError: this call lacks the permission "${permission}"; list it in the App's permissions`;
    expect(await value(code, recorded([permission]))).toBe('allowed');
    expect(await value(code, others)).toBe(refusal);
    expect(await value(code, { services: others.services })).toBe(refusal);
    expect(others.requests()).toEqual([]);
  });

  test("the caller's thread checks again, whatever a worker asks", async () => {
    const { services, requests } = recorded();
    const request = { service: 'fhir', call: { method: 'DELETE', url: 'Patient/1', headers: {} } };
    await expect(performService(request, ['fhir:read'], services, AbortSignal.abort())).rejects.toThrow('fhir:write');
    expect(requests()).toEqual([]);
  });
});

describe('brazier:fhir', () => {
  const json = { 'content-type': 'application/fhir+json' };
  test.each([
    ['read("Patient", "a.1")', { method: 'GET', url: 'Patient/a.1', headers: {} }],
    ['vread("Patient", "1", "2")', { url: 'Patient/1/_history/2' }],
    [
      'search("Flag", { date: ["ge1", "le2"], a: "b&c", _count: 5 })',
      { url: 'Flag?date=ge1&date=le2&a=b%26c&_count=5' },
    ],
    ['search("Flag", "?a=b#c")', { url: 'Flag?a=b%23c' }],
    ['search("Flag", new URLSearchParams("a=1&a=2"))', { url: 'Flag?a=1&a=2' }],
    [
      'create({ resourceType: "Flag" }, { ifNoneExist: "a=b" })',
      { method: 'POST', url: 'Flag', headers: { ...json, 'if-none-exist': 'a=b' }, body: '{"resourceType":"Flag"}' },
    ],
    [
      `update({ resourceType: "Flag", id: "1" }, { ifMatch: 'W/"2"' })`,
      { method: 'PUT', url: 'Flag/1', headers: { ...json, 'if-match': 'W/"2"' } },
    ],
    ['patch("Flag", "1", [])', { method: 'PATCH', headers: { 'content-type': 'application/json-patch+json' } }],
    ['patch("Flag", "1", { resourceType: "Parameters" })', { method: 'PATCH', headers: json }],
  ])('%s', async (use, request) => {
    const call = recorded();
    expect(await value(using('brazier:fhir', `return m.${use}`), call)).toEqual({ id: '1' });
    expect(call.requests()).toMatchObject([request]);
  });

  test.each([
    'read("Patient", "../App/1")',
    'read("Patient", "..")',
    'search("Patient/1/$x")',
    'read("Patient", 1)',
    'update({})',
  ])('%s is refused before any request', async (use) => {
    const call = recorded();
    expect((await failure(using('brazier:fhir', `await m.${use}`), call)).message).toMatch(/^TypeError/);
    expect(call.requests()).toEqual([]);
  });

  test('a refusal is an error with its status and outcome', async () => {
    const outcome = { resourceType: 'OperationOutcome', issue: [{ diagnostics: 'No scope.' }] };
    const code =
      'async () => (await import("brazier:fhir")).read("Patient", "1").catch((e) => [String(e), e.status, e.outcome])';
    const call = recorded(ALL, { status: 403, body: JSON.stringify(outcome) });
    expect(await value(code, call)).toEqual(['FhirError: 403 No scope.', 403, outcome]);
  });
});

describe('brazier:kv', () => {
  test('stores JSON values, and passes on what the store throws', async () => {
    const stored = new Map();
    const kv = {
      get: async (key) => stored.get(key),
      set: async (key, json) => (json.length > 20 ? Promise.reject(new Error('over quota')) : stored.set(key, json)),
      delete: async (key) => stored.delete(key),
      list: async (prefix) => [...stored.keys()].filter((key) => key.startsWith(prefix)),
    };
    const code = using(
      'brazier:kv',
      `await m.set('a1', { n: null }); await m.set('a2', 2); await m.set('b', 3); await m.delete('a2');
       return [await m.get('a1'), typeof await m.get('a2'), await m.list('a'), ${caught('await m.set("c", "x".repeat(30))')},
         ${caught('await m.get("")')}, ${caught('await m.set("d", undefined)')}]`,
    );
    expect(await value(code, { permissions: ['kv'], services: { kv } })).toEqual([
      { n: null },
      'undefined',
      ['a1'],
      'Error: over quota',
      expect.stringContaining('1 to 256 characters'),
      'TypeError: set: the argument "value" must be a JSON value, not undefined',
    ]);
  });
});

describe('brazier:http', () => {
  test('sends a request and gives a response', async () => {
    const call = recorded(ALL, { status: 201, headers: { etag: 'e' }, body: '[1]' });
    const code = using(
      'brazier:http',
      `const r = await m.fetch(new URL('https://receiver.test/a'), { method: 'post', headers: { 'X-Key': 'k' }, body: { a: 1 } });
       return [r.status, r.ok, r.headers, await r.text(), await r.json(), r instanceof m.Response]`,
    );
    expect(await value(code, call)).toEqual([201, true, { etag: 'e' }, '[1]', [1], true]);
    const headers = { 'content-type': 'application/json', 'x-key': 'k' };
    expect(call.requests()).toEqual([{ method: 'POST', url: 'https://receiver.test/a', headers, body: '{"a":1}' }]);
  });

  test.each([
    '"ftp://receiver.test"',
    '"https://receiver.test", { method: "CONNECT" }',
    '"https://receiver.test", { headers: { Host: "other.test" } }',
    '"https://receiver.test", { headers: { a: "b\\r\\nc: d" } }',
  ])('refuses fetch(%s)', async (args) => {
    const call = recorded();
    expect((await failure(using('brazier:http', `await m.fetch(${args})`), call)).message).toMatch(/^TypeError/);
    expect(call.requests()).toEqual([]);
  });
});

describe('brazier:fhirpath', () => {
  const resource = '{"resourceType":"Observation","valueQuantity":{"value":150},"subject":{"reference":"Patient/1"}}';
  const evaluate = (args) => using('brazier:fhirpath', `return m.evaluate(${args})`);

  test('knows R4 choice types and takes variables', async () => {
    const code = evaluate('resource, "value.ofType(Quantity).value > %limit and %resource.exists()", { limit: 140 }');
    expect(await value(code, { resource })).toEqual([true]);
  });

  test.each([
    ['resource, "value.."', /line/],
    ['resource, "subject.resolve()"', /asynchronous/],
    ['{ a: [{ __path__: {} }] }, "a"', /__path__/],
  ])('evaluate(%s) throws', async (args, text) => {
    expect((await failure(evaluate(args), { resource })).message).toMatch(text);
  });

  test.each([
    "name.given.join(', ')",
    'name.given.join()',
    "name.suffix.join(',')",
    "name.family.replace('.', '-')",
    "name.family.replace('', '|')",
    "name.family.replace('a', '')",
    "name.family.replace({}, 'a')",
    "name.suffix.replace('a', 'b')",
    "name.family.replaceMatches('(?<x>a)[.](b)', '$2$<x>')",
    "birthDate + 1 year | 1.5 'mg' | name",
  ])('%s gives what the library alone gives', async (expression) => {
    const patient = { resourceType: 'Patient', birthDate: '2000', name: [{ family: 'a.b.a', given: ['c', 'd'] }] };
    const code = evaluate(`resource, ${JSON.stringify(expression)}`);
    expect(await value(code, { resource: JSON.stringify(patient) })).toEqual(
      fhirpath.evaluate(patient, expression, {}, r4),
    );
  });

  test.each([
    `"'x'" + ".select($this + $this)".repeat(28)`,
    `"%x.replace('x', %x)"`,
    `"%x.replaceMatches('x', %y)"`,
    '"%x.toChars().join(%x)"',
    '"%x.toChars().select(%resource)"',
  ])("the working memory of %s counts against the call's limit", async (expression) => {
    const code = evaluate(`{ x: 'x'.repeat(3e4) }, ${expression}, { x: 'x'.repeat(3e4), y: "$'$'" }`);
    expect((await failure(code)).code).toBe('ERR_SANDBOX_MEMORY');
  });

  test("traces and the library's warnings are the handler's output", async () => {
    const { logs } = await run(evaluate(`{ a: 1 }, "a.trace('a').substring()"`));
    expect(logs.map(({ message }) => message)).toEqual(['a: [1]', 'substring wrong arity: got 0']);
  });
});

test('brazier:crypto', async () => {
  const code = using(
    'brazier:crypto',
    `return [m.hash('SHA-256', 'abc'), m.hmac('sha512', new Uint8Array([1]), 'é', 'base64'), m.randomBytes(5).length,
       m.timingSafeEqual('a', 'a'), m.timingSafeEqual('a', 'ab'), m.randomUUID(), ${caught('m.randomBytes(1e9)')}]`,
  );
  expect(await value(code)).toEqual([
    'ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad',
    createHmac('sha512', Buffer.from([1]))
      .update('é')
      .digest('base64'),
    5,
    true,
    false,
    expect.stringMatching(/^[\da-f]{8}-[\da-f]{4}-4/),
    expect.stringMatching(/^RangeError/),
  ]);
});

describe('async work', () => {
  test('at most eight requests are under way at once, and each gets its own reply', async () => {
    const counts = { now: 0, most: 0 };
    const get = async (key) => {
      counts.most = Math.max(counts.most, ++counts.now);
      if (Number(key) < 8) await expect.poll(() => counts.most, { timeout: 20_000 }).toBeGreaterThanOrEqual(8);
      counts.now--;
      return key;
    };
    const code = using('brazier:kv', 'return Promise.all(Array.from({ length: 50 }, (_, n) => m.get(String(n))))');
    expect(await value(code, { permissions: ['kv'], services: { kv: { get } } })).toEqual([...Array(50).keys()]);
    expect(counts.most).toBe(8);
  });

  test('waiting requests and kept replies count against the limit', async () => {
    const flood = using('brazier:kv', 'const x = "x".repeat(1e5); for (;;) m.set("a", x)');
    expect((await failure(flood, recorded())).code).toBe('ERR_SANDBOX_MEMORY');
    const hoard = using('brazier:http', 'for (;;) await m.fetch("https://receiver.test")');
    const call = recorded(ALL, { status: 200, headers: {}, body: 'x'.repeat(1e6) });
    expect((await failure(hoard, call)).code).toBe('ERR_SANDBOX_MEMORY');
    expect(call.requests().length).toBeLessThan(10);
  });

  test('a reply to a call that has ended is aborted, and reaches no later call', async () => {
    const pending = [];
    const fhir = (_request, signal) => new Promise((resolve) => pending.push({ resolve, signal }));
    const call = { permissions: ALL, services: { fhir } };
    const code = using('brazier:fhir', 'const read = m.read("Patient", "1"); return resource ? read : "left"');
    expect(await value(code, call)).toBe('left');
    expect(pending[0].signal.aborted).toBe(true);
    const later = value(code, { ...call, resource: 'true' });
    await expect.poll(() => pending.length, { timeout: 20_000 }).toBe(2);
    pending[0].resolve({ status: 200, body: '"stale"' });
    pending[1].resolve({ status: 200, body: '"fresh"' });
    expect(await later).toBe('fresh');
  });
});
