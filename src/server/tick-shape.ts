import { createHook } from 'node:async_hooks';

const kept: object[] = [];

/**
 * Keeps one of the objects that `process.nextTick` makes. A full garbage collection that finds none drops their shape,
 * and V8 then builds each later one on its slow path, which costs 4% of a read.
 */
export function keepTickShape(): void {
  const hook = createHook({ init: (_id, _type, _trigger, tick) => void kept.push(tick) }).enable();
  process.nextTick(() => {});
  hook.disable();
}
