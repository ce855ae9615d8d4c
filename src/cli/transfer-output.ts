/** What `import` and `export` print. */
import type { Values } from '../config/schema.ts';

const BAR_WIDTH = 30;
const REDRAW_MS = 100;
/** In a log, progress is a line now and then. */
const LOG_EVERY_MS = 10_000;

export const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;

export function printCounts(counts: ReadonlyMap<string, number>): void {
  const width = Math.max(...[...counts.keys()].map((type) => type.length));
  for (const type of [...counts.keys()].sort()) {
    console.log(`${type.padEnd(width)} ${String(counts.get(type)).padStart(8)}`);
  }
}

export function noteUpstream(values: Values): void {
  if (values['upstream.url']) console.error('This command works on the built-in store, not on upstream.url.');
}

/** A progress bar on standard error. */
export class ProgressBar {
  readonly #total: number;
  readonly #isTerminal = process.stderr.isTTY === true;
  #nextAt = this.#isTerminal ? 0 : performance.now() + LOG_EVERY_MS;

  constructor(total: number) {
    this.#total = total;
  }

  show(done: number, label: string): void {
    if (performance.now() < this.#nextAt) return;
    this.#nextAt = performance.now() + (this.#isTerminal ? REDRAW_MS : LOG_EVERY_MS);
    const share = Math.min(1, done / Math.max(this.#total, 1));
    const bar = '#'.repeat(Math.round(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '-');
    this.clear();
    process.stderr.write(`[${bar}] ${Math.floor(share * 100)}% ${label}${this.#isTerminal ? '' : '\n'}`);
  }

  /** The text may quote a file's name or content, which must not steer the terminal. */
  printAbove(text: string): void {
    this.clear();
    console.error(text.replace(/\p{Control}/gu, '\uFFFD'));
  }

  clear(): void {
    if (this.#isTerminal) process.stderr.write('\r\x1b[K');
  }
}
