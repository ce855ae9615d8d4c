/** How values cross between guest and host. */
import type { QuickJSHandle } from 'quickjs-emscripten-core';
import { messageOf } from '../errors.ts';
import type { Json, Parameter } from '../specs.ts';
import type { ActiveCall } from './call.ts';
import { LocalHandle } from './handles.ts';

/** What a character of JSON text is taken to cost in the host: as a string, and parsed into objects. */
const BYTES_PER_CHARACTER = { text: 2, printed: 2, json: 8 };

/** A result that is built in the guest, not copied there. */
export class Built {
  readonly #call: ActiveCall;
  readonly #build: () => QuickJSHandle;

  constructor(call: ActiveCall, build: () => QuickJSHandle) {
    this.#call = call;
    this.#build = build;
  }

  buildIn(call: ActiveCall): QuickJSHandle {
    if (call !== this.#call) throw new TypeError('the result belongs to another call');
    return this.#build();
  }
}

/** The host's copies of some guest values. They count against the call's limit until `release`. */
export class Copies {
  readonly #call: ActiveCall;
  readonly #holds: (() => void)[] = [];

  constructor(call: ActiveCall) {
    this.#call = call;
  }

  hold(bytes: number): void {
    this.#holds.push(this.#call.hold(bytes));
  }

  release(): void {
    for (const free of this.#holds) free();
  }

  copy(value: QuickJSHandle, as: keyof typeof BYTES_PER_CHARACTER): Json | undefined {
    const { machine } = this.#call;
    const json = machine.takeString(machine.help(as, value));
    this.#call.assertLive();
    if (json === undefined) return undefined;
    this.hold(json.length * BYTES_PER_CHARACTER[json.startsWith('"') ? 'text' : as]);
    return JSON.parse(json);
  }

  /** Checks and converts the arguments of the function `name`. */
  arguments(name: string, params: readonly Parameter[], args: QuickJSHandle[]): unknown[] {
    return params.map((param, index) =>
      param.rest
        ? args.slice(index).map((value) => this.#argument(name, param, value))
        : this.#argument(name, param, args[index]),
    );
  }

  #argument(name: string, { kind, ...param }: Parameter, value: QuickJSHandle | undefined): unknown {
    const { vm } = this.#call.machine;
    const type = value ? vm.typeof(value) : 'undefined';
    if (param.optional && type === 'undefined') return undefined;
    if (!value) throw new TypeError(`${name}: the argument "${param.name}" is missing`);
    const converted = this.#convert(kind, type, value);
    if (converted !== undefined) return converted;
    const wanted = kind === 'json' ? 'a JSON value' : kind === 'bytes' ? 'bytes or a string' : `a ${kind}`;
    throw new TypeError(`${name}: the argument "${param.name}" must be ${wanted}, not ${type}`);
  }

  #convert(kind: Parameter['kind'], type: string, value: QuickJSHandle): unknown {
    switch (kind) {
      case 'handle':
        return new LocalHandle(this.#call, value);
      case 'bytes':
        return type === 'string' ? Buffer.from(this.copy(value, 'text') as string) : this.#bytes(value);
      case 'number':
        return type === kind ? this.#call.machine.vm.getNumber(value) : undefined;
      case 'string':
      case 'boolean':
        return type === kind ? this.copy(value, 'json') : undefined;
      default:
        return this.copy(value, kind);
    }
  }

  #bytes(value: QuickJSHandle): Uint8Array | undefined {
    const { machine } = this.#call;
    return machine.help('bytes', value).consume((buffer) => {
      if (machine.vm.typeof(buffer) === 'undefined') return undefined;
      return machine.vm.getArrayBuffer(buffer).consume((view) => {
        this.hold(view.value.length);
        return view.value.slice();
      });
    });
  }
}

/** A new guest value for what a target returned. */
export function toGuest(call: ActiveCall, value: unknown): QuickJSHandle {
  const { machine } = call;
  if (value instanceof Built) return value.buildIn(call);
  if (value instanceof LocalHandle) return LocalHandle.unwrap(value, call).dup();
  if (value instanceof Promise) {
    value.catch(() => {});
    throw new TypeError('a target that returns a promise must be declared with async: true');
  }
  if (typeof value === 'number') return machine.vm.newNumber(value);
  if (value instanceof Uint8Array) {
    assertRoom(call, value.length);
    return machine.vm.newArrayBuffer(new Uint8Array(value).buffer).consume((buffer) => machine.help('view', buffer));
  }
  const json = JSON.stringify(value);
  return json === undefined ? machine.vm.undefined : parseInGuest(call, json);
}

export function parseInGuest(call: ActiveCall, json: string): QuickJSHandle {
  return stringInGuest(call, json).consume((text) => call.machine.help('parse', text));
}

export function stringInGuest(call: ActiveCall, text: string): QuickJSHandle {
  assertRoom(call, Buffer.byteLength(text) + 1);
  const handle = call.machine.vm.newString(text);
  call.assertLive();
  return handle;
}

/** The bindings do not check their own allocations, and would write to address 0. */
function assertRoom(call: ActiveCall, bytes: number): void {
  call.hold(bytes)();
}

/** The guest's form of what a target threw: its name and message, never the host's stack. */
export function errorInGuest(call: ActiveCall, error: unknown): QuickJSHandle {
  const thrown = call.machine.thrownValue(error);
  if (thrown) return thrown.dup();
  const { name = 'Error', code, status, outcome } = Object(error) as Record<string, unknown>;
  const fields = JSON.stringify({ name, message: messageOf(error), code, status, outcome });
  return parseInGuest(call, fields).consume((parsed) => call.machine.help('error', parsed));
}
