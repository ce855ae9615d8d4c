import { expect, test } from 'vitest';
import { dateInterval } from './interval.ts';

test('a leap second lies in its own year', () => {
  expect(dateInterval('2016-12-31T23:59:60Z').high).toBe(dateInterval('2016').high);
});
