import { expect, test } from 'vitest';
import { callerOf } from './throttle.ts';

test.each([
  ['2001:db8:0:1::1', '2001:db8:0:1:ffff::2', true],
  ['2001:db8:0:1::1', '2001:db8:0:2::1', false],
  ['::ffff:192.0.2.1', '192.0.2.1', true],
  ['::ffff:192.0.2.1', '::ffff:192.0.2.2', false],
  ['unknown', '192.0.2.1', false],
])('whether %s and %s are one caller is %s', (one, other, expected) => {
  expect(callerOf({ ip: one }) === callerOf({ ip: other })).toBe(expected);
});
