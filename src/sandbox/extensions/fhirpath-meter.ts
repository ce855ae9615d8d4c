/** FHIRPath is evaluated in the host, so its working memory is estimated and held against the call's limit. */
import type { CallContext } from '../specs.ts';

const BYTES_PER_ITEM = 128;
/** Enough for the next step to split a string into characters. */
const BYTES_PER_CHARACTER = 8;

/** The library wraps an element of the input in a node. */
function itemValue(item: unknown): unknown {
  return typeof item === 'object' && item !== null && 'data' in item ? item.data : item;
}

function stringsOf(items: unknown[], name: string): string[] {
  const values = items.map(itemValue).filter((value) => value !== undefined && value !== null);
  if (values.every((value) => typeof value === 'string')) return values;
  throw new TypeError(`${name}() needs strings`);
}

function bytesOf(value: unknown): number {
  return BYTES_PER_ITEM + (typeof value === 'string' ? value.length * BYTES_PER_CHARACTER : 0);
}

/** The most characters that replacing can give. `$1` copies a group, and `$'` as much as the whole text. */
function replacedLength(text: string, pattern: RegExp, replacement: string): number {
  const groupCopies = replacement.split('$').length - 1;
  const textCopies = replacement.split(/\$[`']/).length - 1;
  let length = text.length;
  for (const match of text.matchAll(pattern)) {
    const longest = Math.max(...match.map((group) => group?.length ?? 0));
    length += replacement.length + groupCopies * longest + textCopies * text.length;
  }
  return length;
}

/** Holds the largest amount that one evaluation has needed so far. */
export class Meter {
  release = () => {};
  readonly #cx: CallContext;
  #held = 0;

  constructor(cx: CallContext) {
    this.#cx = cx;
  }

  /** Options for the library. They measure each step, and foresee the three that can multiply a string's length. */
  options(): object {
    const replacer = (name: string, toPattern: (text: string) => RegExp) => ({
      arity: { 2: ['String', 'String'] },
      nullable: true,
      fn: (items: unknown[], pattern: string, replacement: string) => {
        if (items.length > 1) throw new TypeError(`${name}() needs a single string`);
        return stringsOf(items, name).map((text) => {
          this.#need(2 * replacedLength(text, toPattern(pattern), replacement));
          return text.replace(toPattern(pattern), replacement);
        });
      },
    });
    return {
      debugger: (_context: unknown, _focus: unknown, result: unknown) =>
        this.#need([result].flat().reduce((sum: number, item) => sum + bytesOf(itemValue(item)), 0)),
      traceFn: (value: unknown, label: string) => this.#cx.log('debug', `${label}: ${this.stringify(value)}`),
      userInvocationTable: {
        replace: replacer('replace', (text) => new RegExp(text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'), 'g')),
        replaceMatches: replacer('replaceMatches', (text) => new RegExp(text, 'gu')),
        join: { arity: { 0: [], 1: ['String'] }, fn: this.#join.bind(this) },
      },
    };
  }

  /** A result may name one large element many times, so it is measured as it is written. */
  stringify(result: unknown): string {
    let bytes = 0;
    return JSON.stringify(result, (key, value) => {
      bytes += 2 * (key.length + 8 + (typeof value === 'string' ? value.length : 0));
      if (bytes > this.#held) this.#need(1.25 * bytes);
      return value;
    });
  }

  #join(items: unknown[], separator: unknown): string[] {
    const strings = stringsOf(items, 'join');
    const glue = typeof separator === 'string' ? separator : '';
    this.#need(2 * strings.reduce((sum, text) => sum + text.length + glue.length, 0));
    return strings.length === 0 ? [] : [strings.join(glue)];
  }

  #need(bytes: number): void {
    if (bytes <= this.#held) return;
    this.release();
    this.release = this.#cx.hold(bytes);
    this.#held = bytes;
  }
}
