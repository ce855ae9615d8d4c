import type { CallContext } from '../specs.ts';
import { PAGE_BYTES, type WasmMemory, type WasmModule, wasm } from '../wasm.ts';

/** The TypeScript type of each kind of result. */
export const RESULT_TYPES = {
  void: 'void',
  number: 'number',
  boolean: 'boolean',
  string: 'string',
  bytes: 'Uint8Array',
  json: 'any',
};

type Span = [address: number, length: number];

/** A WebAssembly plugin's instance. Each call of a handler gets a new one. */
export class AbiInstance {
  readonly #cx: CallContext;
  readonly #memory: WasmMemory;
  readonly #exports: Record<string, unknown>;
  #heldBytes: number;

  constructor(cx: CallContext, module: WasmModule, pages: number) {
    this.#cx = cx;
    this.#heldBytes = pages * PAGE_BYTES;
    cx.hold(this.#heldBytes);
    // One page beyond what is left of the limit: a plugin that takes all it can get ends the call.
    const maximum = pages + Math.floor(cx.memoryLeft / PAGE_BYTES) + 1;
    this.#memory = new wasm.Memory({ initial: pages, maximum });
    const fail = (address: number, length: number) => {
      throw new Error(this.#read([address >>> 0, length >>> 0]).toString());
    };
    this.#exports = new wasm.Instance(module, { brazier: { memory: this.#memory, fail } }).exports;
  }

  /** The host allocates each argument's buffer and frees it afterwards, whether or not the function fails. */
  call(name: string, kinds: string[], args: readonly unknown[], returns: keyof typeof RESULT_TYPES): unknown {
    const lent: Span[] = [];
    try {
      const values = args.flatMap((value, index) => {
        const kind = kinds[index];
        if (kind === 'number' || kind === 'boolean') return [Number(value)];
        const span = this.#write(Buffer.from(kind === 'json' ? JSON.stringify(value) : (value as string)));
        lent.push(span);
        return span;
      });
      return this.#result(this.#invoke(name, ...values), returns);
    } finally {
      for (const span of lent.reverse()) this.#invoke('brazier_free', ...span);
      this.#holdGrowth();
    }
  }

  /** A returned buffer passes to the host, which copies it and frees it. */
  #result(value: unknown, returns: keyof typeof RESULT_TYPES): unknown {
    if (returns === 'void') return undefined;
    if (returns === 'number') return Number(value);
    if (returns === 'boolean') return Boolean(value);
    if (typeof value !== 'bigint') throw new TypeError(`a plugin function must return ${returns} as an i64`);
    const span: Span = [Number(BigInt.asUintN(32, value >> 32n)), Number(BigInt.asUintN(32, value))];
    const bytes = this.#read(span);
    this.#invoke('brazier_free', ...span);
    if (returns === 'bytes') return bytes;
    return returns === 'json' ? this.#cx.parsed(bytes.toString()) : bytes.toString();
  }

  #invoke(name: string, ...args: number[]): unknown {
    return (this.#exports[name] as (...args: number[]) => unknown)(...args);
  }

  #write(bytes: Uint8Array): Span {
    const span: Span = [Number(this.#invoke('brazier_alloc', bytes.length)) >>> 0, bytes.length];
    if (span[0] === 0) throw new RangeError(`the plugin could not allocate ${bytes.length} bytes`);
    this.#view(span).set(bytes);
    return span;
  }

  #read(span: Span): Buffer {
    return Buffer.from(this.#view(span));
  }

  #view([address, length]: Span): Uint8Array {
    const { buffer } = this.#memory;
    if (address + length > buffer.byteLength) throw new RangeError('the plugin named a buffer outside its memory');
    return new Uint8Array(buffer, address, length);
  }

  #holdGrowth(): void {
    const { byteLength } = this.#memory.buffer;
    if (byteLength > this.#heldBytes) this.#cx.hold(byteLength - this.#heldBytes);
    this.#heldBytes = byteLength;
  }
}
