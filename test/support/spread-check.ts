import { afterAll, beforeAll, expect } from 'vitest';
import { tally } from './spread.ts';

beforeAll(() => {
  for (const name of Object.keys(tally)) tally[name] = 0;
});

// A file whose requests all went to one process would show nothing here.
afterAll(() => {
  expect(Object.keys(tally).filter((name) => tally[name] === 0)).toEqual([]);
});
