import { expect, test } from 'vitest';
import { compileEngine, LAYOUT } from '../engine.ts';
import { Machine } from './machine.ts';

const machine = await Machine.create(await compileEngine(), 16 * 2 ** 20);
const memory = Buffer.from(machine.heap.memory.buffer);
/** The stack grows down from the heap's start, and QuickJS keeps it well within this. */
const STACK_TOP = LAYOUT.heapStart - 2 ** 20;

test('a restore puts back every byte outside the stack', () => {
  machine.heap.snapshot();
  const before = Buffer.from(memory);
  machine.evaluate(
    `globalThis.kept = Array.from({ length: 2e4 }, (_, n) => ({ text: 'é'.normalize('NFD') + n / 7, at: new Date(n) }));
     new Date().toString(); /a+/u.exec('aa'); new Uint8Array(4e6).fill(1); 10n ** 50n`,
    'test.js',
  );
  expect(machine.heap.used).toBeGreaterThan(4e6);
  expect(memory.equals(before)).toBe(false);
  machine.restore();
  expect(memory.subarray(0, STACK_TOP).equals(before.subarray(0, STACK_TOP))).toBe(true);
  expect(memory.subarray(LAYOUT.heapStart).equals(before.subarray(LAYOUT.heapStart))).toBe(true);
});

test("the heap's extent follows the allocator, and freeing never lowers it", () => {
  const address = machine.allocator._malloc(8e6);
  const { used } = machine.heap;
  expect(used).toBeGreaterThanOrEqual(address + 8e6 - LAYOUT.heapStart);
  machine.allocator._free(address);
  expect(machine.heap.used).toBe(used);
});
