import fc from 'fast-check';
import { expect, test } from 'vitest';
import { httpDate } from './http-date.ts';

test('agrees with toUTCString, within a day and across days', () => {
  const agrees = (start, steps) => {
    for (const time of steps.map((step) => start + step)) expect(httpDate(time)).toBe(new Date(time).toUTCString());
  };
  const steps = fc.array(fc.integer({ min: 0, max: 100_000_000 }), { minLength: 3 });
  fc.assert(fc.property(fc.integer({ min: -6e13, max: 2.5e14 }), steps, agrees), { seed: 1, numRuns: 200 });
});
