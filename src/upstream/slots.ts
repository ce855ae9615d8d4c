/**
 * Lets a fixed number of exchanges run at once, first come, first served. One that is given up on can leave this
 * queue, which it could not do in undici's: there it would keep its body for as long as the upstream hung.
 */
export class Slots {
  #free: number;
  readonly #waiting = new Set<() => void>();

  constructor(size: number) {
    this.#free = size;
  }

  /** Calls `start` once it has a slot, which must then be given back to `release`. */
  request(start: () => void): void {
    if (this.#free === 0) this.#waiting.add(start);
    else {
      this.#free--;
      start();
    }
  }

  withdraw(start: () => void): void {
    this.#waiting.delete(start);
  }

  release(): void {
    const [next] = this.#waiting;
    if (next && this.#waiting.delete(next)) setImmediate(next);
    else this.#free++;
  }
}
