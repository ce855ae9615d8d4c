import { mkdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, test, vi } from 'vitest';
import { defineFunction } from '../../src/sandbox/extension.ts';
import { createSandbox } from '../../src/sandbox/index.ts';
import { caught, SETTINGS, scratch, sharedSandbox, using } from './support.ts';

const { value, failure } = sharedSandbox({
  plugins: [
    { module: './examples/plugins/lab.mjs', permissions: ['fhir:read'] },
    { module: 'test/sandbox/fixtures/probe.mjs', permissions: ['probe:granted', 'kv'] },
  ],
});
const probe = (body, call?) => value(using('test:probe', body), call);

test('the example plugin', async () => {
  const body = JSON.stringify({ entry: [{ resource: { valueQuantity: { value: 180.16 } } }] });
  const fhir = vi.fn(async () => ({ status: 200, body }));
  const code = using(
    'example:lab',
    `const high = [], series = new m.Series(10, (value) => high.push(value));
     for (const value of [4, 12, 8]) series.add(value);
     return [m.toMillimolar('glucose', await m.latest('p1', '2339-0')), series.mean, high]`,
  );
  expect(await value(code, { permissions: ['fhir:read'], services: { fhir } })).toEqual([10, 8, [12]]);
  expect(fhir.mock.calls[0][0].url).toBe(
    'Observation?patient=p1&code=http%3A%2F%2Floinc.org%7C2339-0&_sort=-date&_count=1',
  );
});

describe('specs', () => {
  test('a shorthand gives the spec that one would write', () => {
    const target = () => 1;
    expect(defineFunction('f', { params: ['a: string', 'b?: json as number[]', '...c: text'] }, target)).toEqual({
      kind: 'function',
      name: 'f',
      arity: 1,
      params: [
        { name: 'a', kind: 'string', optional: false, rest: false },
        { name: 'b', kind: 'json', optional: true, rest: false, type: 'number[]' },
        { name: 'c', kind: 'text', optional: false, rest: true },
      ],
      returns: 'void',
      attributes: { writable: true, enumerable: false, configurable: true },
      target,
    });
    expect(() => defineFunction('f', { params: ['a: int'] }, target)).toThrow('"a: int" is no parameter');
    expect(() => defineFunction('f', { permision: 'kv' }, target)).toThrow('no "permision"');
  });

  test('names, arity and attributes are installed as the spec says', async () => {
    const code = `() => [longhand(), longhand.name, longhand.length,
      Object.getOwnPropertyDescriptor(globalThis, 'longhand'), Object.getOwnPropertyDescriptor(probe, 'LIMITS')]`;
    const attributes = { writable: false, enumerable: true, configurable: false };
    expect(await value(code, { app: 'mine' })).toEqual([
      'mine',
      'longhand',
      3,
      attributes,
      { ...attributes, value: { low: 1 } },
    ]);
  });

  test('a promise from a function that is not declared async is an error', async () => {
    expect(await probe(`return ${caught('m.undeclared()')}`)).toContain('async: true');
  });
});

describe('permissions', () => {
  test("a plugin's own permission needs the operator's grant, which a call cannot supply", async () => {
    expect(await probe(`return [m.granted(), ${caught('m.withheld()')}]`, { permissions: ['probe:withheld'] })).toEqual(
      [
        'ran',
        'PermissionError: the plugin "probe" lacks the permission "probe:withheld"; grant it in apps.sandbox.plugins',
      ],
    );
  });

  test("a service needs both the operator's grant and the call's", async () => {
    const services = { kv: { get: async () => 'read' }, http: async () => 'sent' };
    expect(await probe('return m.kv()', { services, permissions: ['kv'] })).toBe('read');
    expect(await probe(`return ${caught('await m.kv()')}`, { services })).toContain('this call lacks');
    expect(await probe(`return ${caught('await m.http()')}`, { services, permissions: ['http'] })).toContain(
      '"probe" lacks',
    );
  });
});

describe('handles', () => {
  test('an argument is void once its target returns', async () => {
    expect(await probe(`m.keepLocal({}); return ${caught('m.kept()')}`)).toContain('keep a value with cx.root()');
  });

  test('a Root keeps its value until it is released', async () => {
    const body = `let object = { a: 1 }; m.keepRoot(object); m.keepWeak(object); const same = m.kept() === object;
      object = null; const rooted = m.upgrade(); m.release();
      return [same, rooted, m.upgrade(), ${caught('m.kept()')}]`;
    expect(await probe(body)).toEqual([true, { a: 1 }, 'gone', expect.stringContaining('no longer valid')]);
  });

  test.each(['test', 'another'])('nothing kept from one call works in the next call of the App "%s"', async (app) => {
    const code = `import m from 'test:probe'; const lasting = { secret: 1 };
      export default async (keep) => keep ? [m[keep](lasting), m.keepWeak(lasting), m.upgrade()] : [m.upgrade(), ${caught('m.kept()')}]`;
    for (const resource of ['"keepRoot"', '"keepResult"']) {
      expect((await value(code, { resource }))[2]).toEqual({ secret: 1 });
      expect(await value(code, { app })).toEqual(['gone', expect.stringContaining('belongs to another call')]);
    }
  });

  test('no handle can be sent out of its worker', async () => {
    const set = vi.fn();
    const body = `return [${caught('m.clone({})')}, ${caught('m.nest({})')}, ${caught('await m.send({})')}]`;
    expect(await probe(body, { permissions: ['kv'], services: { kv: { set } } })).toEqual([
      expect.stringMatching(/^DataCloneError/),
      expect.stringContaining('cannot leave its worker'),
      expect.stringMatching(/^DataCloneError/),
    ]);
    expect(set).not.toHaveBeenCalled();
  });
});

test('host memory and guest memory share one limit', async () => {
  expect(await probe('for (let i = 0; i < 9; i++) m.hold(1e7, true); return new ArrayBuffer(1e7).byteLength')).toBe(
    1e7,
  );
  for (const body of ['m.hold(1e7, false); new ArrayBuffer(1e7)', 'try { m.hold(2 ** 32, false) } catch {}']) {
    expect((await failure(using('test:probe', body))).code).toBe('ERR_SANDBOX_MEMORY');
  }
});

describe('async work', () => {
  test('a callback from the host wakes a waiting handler', async () => {
    expect(await probe('return new Promise((resolve) => m.soon(resolve))')).toBe('called back');
  });

  test('it is dropped once its call has ended', async () => {
    const body = `if (resource) { m.later(() => globalThis.touched = true).then(() => globalThis.touched = true); return }
      return [await m.resume(), typeof touched]`;
    await probe(body, { resource: 'true' });
    expect(await probe(body)).toEqual([{ aborted: true, alive: false, called: false }, 'undefined']);
  });
});

test('a plugin that ends its worker fails that call alone', async () => {
  expect((await failure(using('test:probe', 'm.exit()'))).code).toBe('ERR_SANDBOX_CRASHED');
  expect(await probe('return m.granted()')).toBe('ran');
});

describe('loading', () => {
  const { folder, write } = scratch();
  const source = (surfaces) =>
    `import * as x from '${pathToFileURL(resolve('dist/sandbox/extension.js'))}';
     const one = x.defineConstant('one', 1); export default x.defineExtension('mine', [${surfaces}]);`;

  test("an npm package is found from the operator's folder", async () => {
    mkdirSync(join(folder, 'node_modules/plug'), { recursive: true });
    write('node_modules/plug/package.json', '{"exports":{"import":"./main.mjs"}}');
    write('node_modules/plug/main.mjs', source('one'));
    const sandbox = createSandbox({ ...SETTINGS, plugins: [{ module: 'plug', permissions: [] }] }, folder);
    expect((await sandbox.run({ app: 'a', code: '() => one' }).finally(sandbox.close)).json).toBe('1');
  });

  test('a plugin gets the running brazier/extension where none is installed', async () => {
    const module = write('bare.mjs', source('one').replace(/'file:[^']*'/, "'brazier/extension'"));
    const sandbox = createSandbox({ ...SETTINGS, plugins: [{ module, permissions: [] }] });
    expect((await sandbox.run({ app: 'a', code: '() => one' }).finally(sandbox.close)).json).toBe('1');
  });

  test.each([
    [source("x.defineConstant('URL', 1)"), 'the global "URL" is already defined by "url"'],
    [source("x.defineConstant('JSON', 1)"), 'the global "JSON", which JavaScript has'],
    [source("x.defineModule('a:b', [one, one])"), '"one" of the module "a:b" is already defined'],
    [source("x.defineModule('brazier:mine', [])"), '"brazier:" is reserved'],
    [source("{ ...x.defineFunction('f', {}, () => 1), target: 1 }"), 'surfaces[0].target: must be a function'],
    ['export const other = 1', 'its default export must be an extension'],
  ])('a faulty plugin is refused (%#)', async (text, message) => {
    const sandbox = createSandbox({ ...SETTINGS, plugins: [{ module: write('bad.mjs', text), permissions: [] }] });
    await expect(sandbox.verifyPlugins().finally(sandbox.close)).rejects.toMatchObject({
      code: 'ERR_SANDBOX_PLUGIN',
      message: expect.stringContaining(message),
    });
  });
});
