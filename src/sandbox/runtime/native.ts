/** The one path from a guest function to its target. Every layer's functions take it, so every layer keeps its rules. */
import type { QuickJSHandle } from 'quickjs-emscripten-core';
import type { Callable, CallContext, ClassSpec } from '../specs.ts';
import type { ActiveCall } from './call.ts';
import { Copies, errorInGuest, toGuest } from './values.ts';

const PENDING_WORK_BYTES = 2048;

/** A function as the builders installed it. */
export interface Native {
  /** For error messages. */
  name: string;
  spec: Callable;
  /** The class of a method or accessor. */
  owner?: ClassSpec;
}

type GuestResult = QuickJSHandle | { error: QuickJSHandle };

export function callNative(
  call: ActiveCall,
  cx: CallContext,
  native: Native,
  self: QuickJSHandle,
  args: QuickJSHandle[],
): GuestResult {
  call.calledHost = true;
  const copies = new Copies(call);
  const runTarget = () => {
    const { name, spec, owner } = native;
    if (spec.permission !== undefined) cx.demand(spec.permission);
    const values = copies.arguments(name, spec.params, args);
    if (owner) values.unshift(stateOf(call, owner, self));
    return spec.target(cx, ...(values as never[]));
  };
  return attempt(call, () => {
    if (native.spec.async) return promiseInGuest(call, copies, async () => runTarget());
    try {
      return toGuest(call, runTarget());
    } finally {
      copies.release();
    }
  });
}

/** Turns a host error into a guest error. After a breach nothing more is done for the guest, not even that. */
function attempt(call: ActiveCall, action: () => QuickJSHandle): GuestResult {
  try {
    call.assertLive();
    return action();
  } catch (error) {
    return { error: call.live ? errorInGuest(call, error) : call.machine.vm.undefined };
  }
}

function stateOf(call: ActiveCall, owner: ClassSpec, self: QuickJSHandle): object {
  const { machine } = call;
  const instance = call.instances[machine.help('stampOf', self).consume(machine.vm.getNumber)];
  if (instance?.spec !== owner) throw new TypeError(`"this" is not a ${owner.name}`);
  return instance.state;
}

function promiseInGuest(call: ActiveCall, copies: Copies, start: () => Promise<unknown>): QuickJSHandle {
  const { machine } = call;
  copies.hold(PENDING_WORK_BYTES);
  const deferred = machine.help('defer');

  // A host promise's reaction runs on this thread, between the guest's turns. The work of an ended call is dropped.
  const finish = (produce: () => QuickJSHandle) => {
    call.wakers--;
    call.wake();
    if (!call.live) return;
    copies.release();
    const result = attempt(call, produce);
    if (!call.live) return;
    const [settler, value] = 'error' in result ? ['reject', result.error] : ['resolve', result];
    machine.vm.getProp(deferred, settler).consume((fn) => machine.apply(fn, value).dispose());
    value.dispose();
    deferred.dispose();
  };

  call.wakers++;
  start()
    .then(
      (value) => finish(() => toGuest(call, value)),
      (error) =>
        finish(() => {
          throw error;
        }),
    )
    // Settling fails only on a breach, which `settle` reports, or when a handler has sabotaged its own errors.
    .catch(() => {});
  return machine.vm.getProp(deferred, 'promise');
}
