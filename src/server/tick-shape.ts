import { createHook } from 'node:async_hooks';

const kept: object[] = [];

/**
 * Keeps one of the objects that `process.nextTick` makes. A full garbage collection that finds none drops their shape,
 * and Node.js 20 then builds each later one on a slow path, which adds 10% or more to a read. Large transactions cause
 * such collections. Node.js 24 has no such cost, so this can go when that is the oldest that is supported.
 */
export function keepTickShape(): void {
  if (Number.parseInt(process.versions.node, 10) >= 24) return;
  const hook = createHook({ init: (_id, _type, _trigger, tick) => void kept.push(tick) }).enable();
  process.nextTick(() => {});
  hook.disable();
}
