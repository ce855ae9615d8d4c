/** Builders turn specs into guest values. They reach the machine only through an `InstallContext`. */
import type { QuickJSHandle } from 'quickjs-emscripten-core';
import type { Attributes, Callable, ClassSpec, MethodSpec, ValueSpec } from '../specs.ts';
import type { ActiveCall } from './call.ts';
import { addInstance, type Installed } from './context.ts';
import type { Machine } from './machine.ts';
import type { Native } from './native.ts';
import { Built } from './values.ts';

export interface InstallContext {
  machine: Machine;
  installed: Installed;
  /** The call that is running when a function is called. */
  currentCall(): ActiveCall;
  /** A guest function that leads to the native's target. */
  bind(native: Native): QuickJSHandle;
}

interface Slots {
  value?: QuickJSHandle;
  get?: QuickJSHandle;
  set?: QuickJSHandle;
}

export function defineProperty(
  machine: Machine,
  object: QuickJSHandle,
  { name, attributes }: { name: string; attributes: Attributes },
  slots: Slots,
): void {
  const { vm } = machine;
  const { value = vm.undefined, get = vm.undefined, set = vm.undefined } = slots;
  vm.newString(name).consume((key) =>
    machine
      .parse(JSON.stringify(attributes))
      .consume((flags) => machine.help('define', object, key, flags, value, get, set).dispose()),
  );
}

export function installValue(cx: InstallContext, object: QuickJSHandle, spec: ValueSpec): void {
  defineProperty(cx.machine, object, spec, { value: buildValue(cx, spec) });
}

export function buildNamespace(cx: InstallContext, members: readonly ValueSpec[]): QuickJSHandle {
  const object = cx.machine.vm.newObject();
  for (const member of members) installValue(cx, object, member);
  return object;
}

function buildValue(cx: InstallContext, spec: ValueSpec): QuickJSHandle {
  switch (spec.kind) {
    case 'constant':
      return cx.machine.parse(JSON.stringify(spec.value));
    case 'function':
      return cx.bind({ name: spec.name, spec });
    case 'namespace':
      return buildNamespace(cx, spec.members);
    case 'class':
      return buildClass(cx, spec);
  }
}

function buildClass(cx: InstallContext, spec: ClassSpec): QuickJSHandle {
  const { machine } = cx;
  const { vm } = machine;
  const target: MethodSpec['target'] = (callContext, ...args) => {
    const state = spec.target(callContext, ...args) as object;
    const call = cx.currentCall();
    return new Built(call, () => addInstance(call, spec, state));
  };
  const construct = cx.bind({ name: spec.name, spec: { ...spec, async: false, target } });
  const made = machine.help('subclassable', vm.newString(spec.name), vm.newNumber(spec.arity), construct);
  const prototype = vm.getProp(made, 'prototype');
  cx.installed.classes.set(spec.name, { spec, prototype });

  for (const member of spec.members) {
    const bind = (callable: Callable) => cx.bind({ name: member.name, spec: callable, owner: spec });
    if (member.kind === 'method') {
      defineProperty(machine, prototype, member, { value: bind(member) });
    } else if (member.kind === 'accessor') {
      defineProperty(machine, prototype, member, { get: bind(member.get), set: member.set && bind(member.set) });
    } else {
      installValue(cx, made, member);
    }
  }
  return made;
}
