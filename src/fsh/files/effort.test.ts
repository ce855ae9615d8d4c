import { mkdtempSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { prepareFor } from './effort.ts';

function files(count, bytes) {
  const folder = mkdtempSync(join(tmpdir(), 'brazier-effort-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const path = join(folder, 'a.fsh');
  writeFileSync(path, '');
  truncateSync(path, bytes);
  return Array.from({ length: count }, () => ({ path }));
}

test('threads start only for much text, or when they are asked for', () => {
  expect(prepareFor(files(600, 6000), undefined)).toBe(1);
  expect(prepareFor(files(6000, 6000), undefined)).toBe(Math.min(2, availableParallelism()));
  expect(prepareFor(files(6000, 6000), 1)).toBe(1);
  expect(prepareFor(files(600, 6000), 3)).toBe(3);
  expect(prepareFor(files(1, 6000), 3)).toBe(1);
});
