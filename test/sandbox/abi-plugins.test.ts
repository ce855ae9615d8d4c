import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import loadWabt from 'wabt';
import { loadAbiPlugin } from '../../src/sandbox/extensions/abi.ts';
import { caught, scratch, sharedSandbox, using } from './support.ts';

const { folder, write } = scratch();
const wabt = await loadWabt();
const PROBE = readFileSync('test/sandbox/fixtures/probe.wat', 'utf8');
const assemble = (name, text) => write(name, wabt.parseWat(name, text, { annotations: true }).toBinary({}).buffer);

execFileSync(process.execPath, ['examples/plugins/luhn/build.mjs', join(folder, 'luhn.wasm')]);
const plugins = [
  { module: './luhn.wasm', permissions: [] },
  { module: assemble('probe.wasm', PROBE), permissions: ['wasm:granted'] },
];
const { value, failure } = sharedSandbox({ plugins }, folder);
const probe = (body) => value(using('test:wasm', body));

test('the example plugin', async () => {
  const code = using(
    'example:luhn',
    `return [m.withCheckDigit('7992739871'), ['79927398713', '79927398710', '', '0x'].map((text) => m.isValid(text)),
       m.isValid(m.withCheckDigit('123456789'.repeat(20000))), ${caught('m.withCheckDigit("12é")')}]`,
  );
  expect(await value(code)).toEqual([
    '79927398713',
    [true, false, false, false],
    true,
    'Error: expected one or more digits',
  ]);
});

test('the host frees each argument and result once, after a failure too, and each call has a new instance', async () => {
  const body = `return [m.echo({ a: ['é'] }), [...m.echoBytes(new Uint8Array([0, 255]))], ${caught('m.refuse("no")')},
    m.allocated(), m.freed()]`;
  const expected = [{ a: ['é'] }, [0, 255], 'Error: no', 5, 5];
  expect([await probe(body), await probe(body)]).toEqual([expected, expected]);
});

test("a permission needs the operator's grant", async () => {
  expect(await probe(`return [m.granted(), ${caught('m.withheld()')}]`)).toEqual([
    0,
    expect.stringContaining('lacks the permission "wasm:withheld"'),
  ]);
});

test("a plugin's memory counts against the call's limit", async () => {
  expect(await probe('m.grow(150); return 1')).toBe(1);
  for (const body of ['m.grow(150); new ArrayBuffer(1e7)', 'm.growForever()']) {
    expect((await failure(using('test:wasm', body))).code).toBe('ERR_SANDBOX_MEMORY');
  }
});

test('a trap, a bad buffer and a loop each end no more than their call', async () => {
  expect(await probe(`return [${caught('m.trap()')}, ${caught('m.outside()')}]`)).toEqual([
    'RuntimeError: unreachable',
    'RangeError: the plugin named a buffer outside its memory',
  ]);
  expect((await failure(using('test:wasm', 'm.spin()'), { timeoutMs: 50 })).code).toBe('ERR_SANDBOX_TIMEOUT');
  expect(await probe('return m.echo(1)')).toBe(1);
});

test.each([
  ['another ABI version', 'abi\\": 1', 'abi\\": 2', 'it declares ABI version 2; rebuild it for version 1'],
  ['no ABI version', '@custom "brazier"', '@custom "other"', 'no custom section "brazier"'],
  ['a handle', 'value: json', 'value: handle', 'functions[0].params[0]: must be'],
  ['async work', '\\"spin\\"', '\\"spin\\", \\"async\\": true', 'Unrecognized key: "async"'],
  ['an unknown import', '"brazier" "fail"', '"wasi" "fd_write"', 'it imports wasi.fd_write'],
  ['a memory of its own', '(import "brazier" "memory" (memory 1))', '', 'must import its memory'],
  ['a missing export', '(export "trap")', '', 'does not export the function "trap"'],
])('a plugin with %s is refused', async (_, from, to, message) => {
  const text = PROBE.replace(from, to);
  const withMemory = text.includes('(memory 1)') ? text : text.replace('(global', '(memory 1) (global');
  await expect(loadAbiPlugin(assemble('bad.wasm', withMemory))).rejects.toThrow(message);
});
