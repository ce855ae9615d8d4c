import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { cloneJson, parseJson, parseJsonBytes, stringifyJson } from './json.ts';
import { JsonError } from './json-fault.ts';
import { ExactNumber } from './resource.ts';

const SEEDED = { seed: 4, numRuns: 500 };

function faultOf(text, limits = undefined) {
  try {
    parseJson(text, limits);
  } catch (error) {
    return error;
  }
}

describe('decimals', () => {
  test.each([
    '1.50',
    '0.010',
    '1.0',
    '1E-22',
    '1.000000000000000000E-245',
    '-0',
    '1e999',
    '12345678901234567890',
    '-4503599627370496',
    '-4503599627370497',
  ])('%s keeps its digits, wherever it stands', (digits) => {
    for (const text of [digits, `{"b":${digits},"a":[2.50,${digits}],"c":"${digits}"}`]) {
      expect(stringifyJson(cloneJson(parseJson(text)))).toBe(text);
    }
  });

  test('only a number that a float would change is wrapped', () => {
    expect(parseJson('{"b":1.5,"2":1.50,"1":7}')).toStrictEqual({ b: 1.5, 2: new ExactNumber('1.50'), 1: 7 });
  });

  test('any number text survives', () => {
    const number = fc.stringMatching(/^-?(0|[1-9]\d{0,20})(\.\d{1,20})?([eE][+-]?\d{1,3})?$/);
    const survives = (numbers) => stringifyJson(parseJson(`[${numbers}]`)) === `[${numbers}]`;
    fc.assert(fc.property(fc.array(number), survives), SEEDED);
  });

  test("text that looks like the printer's placeholder stays text", () => {
    const text = '["\\u0000",1.0,"a\\"\\u0000",2.00,"\\udfff"]';
    expect(stringifyJson(parseJson(text))).toBe(text);
  });
});

describe('faults', () => {
  test.each([
    ['{\n  "a": 1,\n}', 3, 1, 'expected a key'],
    ['{"a":1,\n "a":2}', 2, 2, 'the key "a" appears twice'],
    ['{"a":1,"\\u0061":1.0}', 1, 8, 'appears twice'],
    ['{"a":{"__proto__":{}}}', 1, 7, 'is not allowed'],
    ['{"a":1} // why', 1, 9, 'more after the end'],
    ['{/* why */}', 1, 2, 'no comments'],
    ['{"a":01.0}', 1, 6, 'expected a value'],
    ['{"a":"b', 1, 6, 'never closed'],
    ['["a\nb"]', 1, 2, 'not escaped'],
    ['<Patient/>', 1, 1, 'XML'],
    ['', 1, 1, 'ends'],
  ])('%j is refused with its place', (text, line, column, reason) => {
    expect(faultOf(text)).toMatchObject({ status: 400, line, column, reason: expect.stringContaining(reason) });
  });

  test('nesting is limited, but brackets in strings do not count', () => {
    expect(parseJson('[["[[[["]]', { maxDepth: 2 })).toEqual([['[[[[']]);
    expect(faultOf('[[[]]]', { maxDepth: 2 }).message).toContain('limit of 2');
    expect(faultOf('['.repeat(1e6)).status).toBe(400);
  });

  test('damaged JSON is accepted or refused as the native parser does', () => {
    const damage = fc.tuple(fc.json(), fc.nat(), fc.nat(2), fc.constantFrom(...'"\\{}[],:-.0e \n', '', '1.0'));
    const agrees = ([json, place, removed, inserted]) => {
      const at = place % json.length;
      const text = json.slice(0, at) + inserted + json.slice(at + removed);
      const fault = faultOf(text);
      if (fault) expect(fault).toBeInstanceOf(JsonError);
      else expect(JSON.parse(stringifyJson(parseJson(text)))).toEqual(JSON.parse(text));
      if (fault && !/twice|not allowed/.test(fault.reason)) expect(() => JSON.parse(text)).toThrow();
    };
    fc.assert(fc.property(damage, agrees), { ...SEEDED, numRuns: 3000 });
  });
});

describe('bytes', () => {
  const text = '{\r\n"name":"Zoë 😀"}\r\n';

  test.each([
    ['UTF-8 with a byte-order mark', Buffer.from(`\uFEFF${text}`)],
    ['UTF-16', Buffer.from(`\uFEFF${text}`, 'utf16le')],
    ['big-endian UTF-16 with no mark', Buffer.from(text, 'utf16le').swap16()],
  ])('%s reads the same as clean text', (_, bytes) => {
    expect(parseJsonBytes(bytes)).toEqual({ name: 'Zoë 😀' });
  });

  test('a legacy code page is refused with its line', () => {
    expect(() => parseJsonBytes(Buffer.from('{\n"name":"Zoë"}', 'latin1'))).toThrow('line 2 is not valid UTF-8');
  });
});
