/** Counts the requests that are writing, so that they can be bounded and waited for. */
export class Backlog {
  #size = 0;
  readonly #waiting: (() => void)[] = [];

  get size(): number {
    return this.#size;
  }

  async track<Result>(work: Promise<Result>): Promise<Result> {
    this.#size++;
    try {
      return await work;
    } finally {
      if (--this.#size === 0) for (const resolve of this.#waiting.splice(0)) resolve();
    }
  }

  async drained(): Promise<void> {
    if (this.#size > 0) await new Promise<void>((resolve) => this.#waiting.push(resolve));
  }
}
