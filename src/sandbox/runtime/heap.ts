import { LAYOUT } from '../engine.ts';
import { PAGE_BYTES, type WasmMemory, wasm } from '../wasm.ts';

/**
 * A machine's memory, and the snapshot that each call starts from. It has its full size from the start: pages cost
 * nothing until they are touched, no view of it is ever detached, and a wish to grow is exactly a breach of the limit.
 */
export class Heap {
  readonly memory: WasmMemory;
  exhausted = false;
  readonly #bytes: Uint8Array;
  readonly #break: Uint32Array;
  #saved = { statics: new Uint8Array(), heap: new Uint8Array() };

  constructor(limitBytes: number) {
    const wanted = Math.ceil((LAYOUT.heapStart + limitBytes) / PAGE_BYTES);
    const pages = Math.min(Math.max(wanted, LAYOUT.minimumPages), LAYOUT.maximumPages);
    this.memory = new wasm.Memory({ initial: pages, maximum: pages });
    this.memory.grow = () => {
      this.exhausted = true;
      throw new RangeError('the memory is at its limit');
    };
    this.#bytes = new Uint8Array(this.memory.buffer);
    this.#break = new Uint32Array(this.memory.buffer, LAYOUT.breakAddress, 1);
  }

  /** The most that has been allocated since the last restore, in bytes. */
  get used(): number {
    return this.#end - LAYOUT.heapStart;
  }

  /** What has never been allocated since the last restore, in bytes. */
  get unused(): number {
    return this.#bytes.length - this.#end;
  }

  get #end(): number {
    return this.#break[0] as number;
  }

  /** Only while no guest code runs: the stack is then empty, so it is left out. */
  snapshot(): void {
    this.#saved = {
      statics: this.#bytes.slice(0, LAYOUT.staticEnd),
      heap: this.#bytes.slice(LAYOUT.heapStart, this.#end),
    };
  }

  /** Returns to the snapshot, and wipes what has been allocated beyond it. */
  restore(): void {
    const { statics, heap } = this.#saved;
    this.#bytes.fill(0, LAYOUT.heapStart + heap.length, this.#end);
    this.#bytes.set(statics);
    this.#bytes.set(heap, LAYOUT.heapStart);
  }
}
