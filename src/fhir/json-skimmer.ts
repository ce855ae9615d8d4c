/** The loop that reads every byte of a sizeable JSON body. */
import { isDigit, isInNumber } from './json.ts';

const SPACE = 0x20;
const QUOTE = 0x22;
const COMMA = 0x2c;
const MINUS = 0x2d;
const COLON = 0x3a;
const BACKSLASH = 0x5c;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;

/** A float holds every whole number of so many digits. */
const EXACT_DIGITS = 15;

/** Steps through the brackets and commas of UTF-8 JSON, and notes the keys and numbers between them. */
export class Skimmer {
  keys = 0;
  readonly #bytes: Uint8Array;
  /** Strings and indentation are nearly all of a text, and are passed over four bytes at a time. */
  readonly #words: DataView;
  #numbers = new Uint32Array(256);
  #count = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
    this.#words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  get numbers(): Uint32Array {
    return this.#numbers.slice(0, this.#count);
  }

  /** The place of the first bracket or comma from `start` on, or the end of the text. */
  next(start: number): number {
    const bytes = this.#bytes;
    const { length } = bytes;
    for (let at = start; at < length; at++) {
      const byte = bytes[at] as number;
      if (byte <= SPACE) while (at + 4 < length && this.#words.getInt32(at + 1) === 0x20202020) at += 4;
      else if (byte === QUOTE) at = this.#closingQuote(at + 1, length);
      else if (byte === COLON) this.keys++;
      else if (byte === COMMA || isBracket(byte)) return at;
      else if (isDigit(byte) || byte === MINUS) at = this.#noteNumber(at) - 1;
    }
    return length;
  }

  #closingQuote(start: number, length: number): number {
    const words = this.#words;
    for (let at = start; at < length; at++) {
      let marks = 0;
      for (; at + 4 <= length; at += 4) {
        marks = quotesAndBackslashes(words.getInt32(at, true));
        if (marks !== 0) break;
      }
      if (marks !== 0) at += (31 - Math.clz32(marks & -marks)) >> 3;
      if (this.#bytes[at] === QUOTE) return at;
      if (this.#bytes[at] === BACKSLASH) at++;
    }
    return length;
  }

  /** Gives the place after the number. */
  #noteNumber(start: number): number {
    let digitsEnd = start;
    while (isDigit(this.#bytes[digitsEnd] ?? 0)) digitsEnd++;
    const end = endOfNumber(this.#bytes, digitsEnd);
    if (end === digitsEnd && end - start <= EXACT_DIGITS) return end;
    if (this.#count === this.#numbers.length) {
      const grown = new Uint32Array(this.#count * 2);
      grown.set(this.#numbers);
      this.#numbers = grown;
    }
    this.#numbers[this.#count++] = start;
    return end;
  }
}

/** A square bracket differs from the curly one in a single bit. */
const isBracket = (byte: number): boolean => (byte | 0x20) === OPEN_OBJECT || (byte | 0x20) === CLOSE_OBJECT;

/**
 * The lowest bit that is set is in the word's first quote or backslash. Each `^` turns one of the two into zero, and
 * subtracting 1 from a zero byte sets its high bit.
 */
function quotesAndBackslashes(word: number): number {
  return (((word ^ 0x22222222) - 0x01010101) | ((word ^ 0x5c5c5c5c) - 0x01010101)) & ~word & 0x80808080;
}

export function endOfNumber(bytes: Uint8Array, start: number): number {
  let at = start;
  while (isInNumber(bytes[at] ?? 0)) at++;
  return at;
}
