/** Puts a Bundle together from the JSON of its resources, without parsing or decoding them. */
import { randomUUID } from 'node:crypto';
import type { JsonText } from '../stored-version.ts';

/** `bytes` yields after about so many. */
const STEP_BYTES = 65_536;

export class BundleText {
  readonly #parts: JsonText[] = [];
  /** What follows the last of the parts. */
  #rest: string;
  #hasEntries = false;

  /** `members` is the text of further members, each after a comma. */
  constructor(type: string, members = '') {
    this.#rest = `{"resourceType":"Bundle","id":"${randomUUID()}","type":"${type}"${members}`;
  }

  /** Adds an entry, whose text is these three in a row. */
  add(before: string, resource: JsonText = '', after = ''): void {
    const start = `${this.#rest}${this.#hasEntries ? ',' : ',"entry":['}${before}`;
    if (typeof resource === 'string') this.#parts.push(start + resource);
    else this.#parts.push(start, resource);
    this.#rest = after;
    this.#hasEntries = true;
  }

  /** The whole Bundle as UTF-8. It yields now and then, so that a long one can be paced. */
  *bytes(): Generator<void, Buffer> {
    const parts = [...this.#parts, `${this.#rest}${this.#hasEntries ? ']}' : '}'}`];
    let size = 0;
    let pause = STEP_BYTES;
    for (const part of parts) {
      size += typeof part === 'string' ? Buffer.byteLength(part) : part.length;
      if (size < pause) continue;
      pause = size + STEP_BYTES;
      yield;
    }
    const bytes = Buffer.allocUnsafe(size);
    let at = 0;
    pause = STEP_BYTES;
    for (const part of parts) {
      if (typeof part === 'string') at += bytes.write(part, at);
      else {
        bytes.set(part, at);
        at += part.length;
      }
      if (at < pause) continue;
      pause = at + STEP_BYTES;
      yield;
    }
    return bytes.subarray(0, at);
  }
}
