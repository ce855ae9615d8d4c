import type { QuickJSHandle } from 'quickjs-emscripten-core';
import type { Handle, Root } from '../specs.ts';
import type { ActiveCall } from './call.ts';

const ROOT_BYTES = 256;

function refuseCopy(): never {
  throw new TypeError('a handle cannot leave its worker; copy its value with cx.read()');
}

/** A guest value as an extension sees it. The engine's pointer stays private, and only its own call can use it. */
export class LocalHandle implements Handle {
  /** An own function property, so that structured cloning refuses a handle just as JSON does. */
  readonly toJSON = refuseCopy;
  readonly #call: ActiveCall;
  readonly #value: QuickJSHandle;

  constructor(call: ActiveCall, value: QuickJSHandle) {
    this.#call = call;
    this.#value = value;
  }

  get alive(): boolean {
    return !this.#call.ended && this.#value.alive;
  }

  static unwrap(handle: Handle, call: ActiveCall): QuickJSHandle {
    if (!(handle instanceof LocalHandle)) throw new TypeError('expected a handle');
    if (handle.#call !== call) throw new TypeError('the handle belongs to another call');
    if (!handle.alive) throw new TypeError('the handle is no longer valid; keep a value with cx.root()');
    return handle.#value;
  }
}

export class RootHandle extends LocalHandle implements Root {
  readonly release: () => void;

  /** Takes ownership of `value`. */
  constructor(call: ActiveCall, value: QuickJSHandle) {
    super(call, value);
    const free = call.hold(ROOT_BYTES);
    call.wakers++;
    this.release = () => {
      if (!this.alive) return;
      value.dispose();
      free();
      call.wakers--;
      call.wake();
    };
  }
}
