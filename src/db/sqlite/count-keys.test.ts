import fc from 'fast-check';
import { expect, test } from 'vitest';
import { countKeys } from './count-keys.ts';

const list = fc.array(fc.integer({ min: -12, max: 25 }).filter(Boolean), { maxLength: 40, size: 'max' });
const asBlob = (keys) => (keys.length > 0 ? Buffer.from(keys.join()) : null);

test('counts the positive keys that are in each of some lists and in none of the others', () => {
  const agrees = (within, without) => {
    const passes = (key) => within.every((keys) => keys.includes(key)) && !without.flat().includes(key);
    const expected = new Set(within[0].filter((key) => key > 0 && passes(key))).size;
    expect(countKeys(within.length, ...[...within, ...without].map(asBlob))).toBe(expected);
  };
  const lists = (minLength) => fc.array(list, { minLength, maxLength: 3 });
  fc.assert(fc.property(lists(1), lists(0), agrees), { seed: 1, numRuns: 500 });
});
