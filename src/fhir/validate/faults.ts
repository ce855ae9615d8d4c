import { type Issue, quoted } from '../outcome.ts';
import { isObject, type Json, stringifyJson } from '../resource.ts';

const MOST_FAULTS = 1000;

/** Collects faults. A path is built only once there is a fault, from the element outwards. */
export class Faults {
  readonly #found: { code: string; message: string; path: string }[] = [];

  get count(): number {
    return this.#found.length;
  }

  get isFull(): boolean {
    return this.#found.length >= MOST_FAULTS;
  }

  /** `message` follows the element's path, as in "is required". */
  add(code: string, message: string, path = ''): void {
    if (!this.isFull) this.#found.push({ code, message, path });
  }

  /** Puts `segment` before the path of each fault that was added after the first `count`. */
  locate(count: number, segment: string): void {
    for (const fault of this.#found.slice(count)) fault.path = segment + fault.path;
  }

  issues(): Issue[] {
    const issues = this.#found.map(
      ({ code, message, path }): Issue => ({
        severity: 'error',
        code,
        diagnostics: `${path} ${message}`,
        expression: [path],
      }),
    );
    const diagnostics = `Validation stopped after ${MOST_FAULTS} faults`;
    return this.isFull ? [...issues, { severity: 'error', code: 'too-costly', diagnostics }] : issues;
  }
}

/** A value as a message shows it. */
export function shown(value: Json | undefined): string {
  if (value === undefined) return 'nothing';
  if (Array.isArray(value)) return 'an array';
  if (isObject(value)) return 'an object';
  return typeof value === 'string' ? quoted(value) : stringifyJson(value).slice(0, 80);
}

/** Checks one value, and adds what is wrong with it. */
export type Check = (value: Json, faults: Faults) => void;
