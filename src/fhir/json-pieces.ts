/** Cuts large JSON into pieces that each parse in a moment, and says beforehand how much memory the result takes. */
import { isAscii } from 'node:buffer';
import { type Numbers, restoreArray, standInFor } from './json.ts';
import { endOfNumber, Skimmer } from './json-skimmer.ts';
import type { Json, JsonObject } from './resource.ts';

/** Some whole members of an array or object, as a range of bytes. With `inner`, it is the text before that value. */
interface Piece {
  start: number;
  end: number;
  inner?: Cut;
}

/** An array or object that is too long to parse in one step. */
interface Cut {
  isArray: boolean;
  pieces: Piece[];
}

/** All that `assemble` needs to know of the text, so that only the native parser reads it again. */
export interface Outline {
  /** An array around the value. */
  root: Cut;
  /** How many keys the text has. The parsed value has fewer if one is repeated. */
  keys: number;
  /** Where each number starts whose digits a float may change. */
  numbers: Uint32Array;
}

export interface Survey {
  /** About how many bytes of heap the parsed value takes, apart from the characters of its strings. */
  weight: number;
  /** Missing if the brackets do not match, or nest too deeply. */
  outline?: Outline;
}

/** What V8 takes for an array or object, and for a member with its slot and the header of a string or number. */
const CONTAINER_BYTES = 48;
const MEMBER_BYTES = 32;

const COMMA = 0x2c;
const OPEN_ARRAY = 0x5b;
const CLOSE_ARRAY = 0x5d;
const OPEN_OBJECT = 0x7b;

/** An array or object whose end the survey has not reached. */
class Level {
  opened = -1;
  /** Where the members start that are in no piece yet. */
  runStart = 0;
  memberStart = 0;
  pieces: Piece[] | undefined;
  /** The current member's value, if that was cut. */
  inner: { cut: Cut; opened: number; closed: number } | undefined;

  open(at: number): this {
    this.opened = at;
    this.runStart = this.memberStart = at + 1;
    this.pieces = this.inner = undefined;
    return this;
  }

  /** Whether the member that ends here may be valid. The piece ends with it, if it has `least` bytes. */
  endMember(bytes: Uint8Array, at: number, least: number): boolean {
    const { inner, runStart, memberStart } = this;
    this.memberStart = at + 1;
    if (!inner && at - runStart < least) return true;
    this.pieces ??= [];
    this.runStart = at + 1;
    this.inner = undefined;
    if (!inner) return this.pieces.push({ start: runStart, end: at }) > 0;
    if (runStart < memberStart) this.pieces.push({ start: runStart, end: memberStart - 1 });
    this.pieces.push({ start: memberStart, end: inner.opened, inner: inner.cut });
    return bytes.subarray(inner.closed + 1, at).every(isSpace);
  }
}

const isSpace = (byte: number): boolean => byte === 0x20 || byte === 0x0a || byte === 0x0d || byte === 0x09;

/**
 * Finds the outline of UTF-8 JSON, and yields after about each piece. It builds nothing, and of the faults it finds
 * only those of brackets. `assemble` finds any other.
 */
export function* surveyJson(bytes: Uint8Array, maxDepth: number, pieceBytes: number): Generator<void, Survey> {
  const skimmer = new Skimmer(bytes);
  const levels = [new Level()];
  let level = levels[0] as Level;
  let depth = 0;
  let weight = 0;
  let yielded = 0;
  for (let at = skimmer.next(0); at < bytes.length; at = skimmer.next(at + 1)) {
    if (at - yielded > pieceBytes) {
      yielded = at;
      yield;
    }
    const byte = bytes[at];
    if (byte === COMMA) {
      weight += MEMBER_BYTES;
      if (!level.endMember(bytes, at, pieceBytes)) return { weight };
    } else if (byte === OPEN_ARRAY || byte === OPEN_OBJECT) {
      weight += CONTAINER_BYTES;
      if (++depth > maxDepth || level.inner) return { weight };
      levels[depth] ??= new Level();
      level = (levels[depth] as Level).open(at);
    } else {
      const isArray = byte === CLOSE_ARRAY;
      if (bytes[level.opened] !== (isArray ? OPEN_ARRAY : OPEN_OBJECT)) return { weight };
      if (!level.endMember(bytes, at, level.pieces ? 0 : pieceBytes)) return { weight };
      const { pieces, opened } = level;
      level = levels[--depth] as Level;
      if (pieces) level.inner = { cut: { isArray, pieces }, opened, closed: at };
    }
  }
  if (depth > 0 || !level.endMember(bytes, bytes.length, 0)) return { weight };
  const root = { isArray: true, pieces: level.pieces ?? [] };
  return { weight, outline: { root, keys: skimmer.keys, numbers: skimmer.numbers } };
}

/** The JSON is not valid. Only the whole text can tell on which line. */
export class PieceError extends Error {}

/** Parses the pieces of one text, in their order. */
class PieceParser {
  /** How many keys the parsed pieces have. */
  keys = 0;
  readonly #bytes: Buffer;
  readonly #starts: Uint32Array;
  #next = 0;

  constructor(bytes: Buffer, numbers: Uint32Array) {
    this.#bytes = bytes;
    this.#starts = numbers;
  }

  parse({ start, end, inner }: Piece, isArray: boolean): Json {
    const numbers: Numbers = [];
    // An empty array stands in for the inner value, so that the text before it is checked too.
    const members = this.#withStandIns(start, end, numbers) + (inner ? '[]' : '');
    let root: Json[];
    try {
      root = [JSON.parse(isArray ? `[${members}]` : `{${members}}`)];
    } catch {
      throw new PieceError();
    }
    this.keys += restoreArray(root, numbers);
    return root[0] as Json;
  }

  #withStandIns(start: number, end: number, numbers: Numbers): string {
    const bytes = this.#bytes.subarray(start, end);
    const nextNumber = () => (this.#starts[this.#next] ?? end) - start;
    if (nextNumber() >= bytes.length) return bytes.toString();
    // As Latin-1, the text has a character for each byte, so the places of the numbers hold in it.
    const source = bytes.toString('latin1');
    let text = '';
    let copied = 0;
    for (let at = nextNumber(); at < bytes.length; this.#next++, at = nextNumber()) {
      const after = endOfNumber(bytes, at);
      const standIn = standInFor(source.slice(at, after), numbers);
      if (standIn === undefined) continue;
      text += source.slice(copied, at) + standIn;
      copied = after;
    }
    text += source.slice(copied);
    return isAscii(bytes) ? text : Buffer.from(text, 'latin1').toString();
  }
}

/** Builds what `parseJson` would from a survey's outline, and yields after each piece. */
export function* assemble(bytes: Buffer, { root, keys, numbers }: Outline): Generator<void, Json> {
  const parser = new PieceParser(bytes, numbers);
  const values = (yield* build(parser, root)) as Json[];
  if (values.length !== 1 || parser.keys !== keys) throw new PieceError();
  return values[0] as Json;
}

function* build(parser: PieceParser, { isArray, pieces }: Cut): Generator<void, Json[] | JsonObject> {
  const whole: Json[] | JsonObject = isArray ? [] : {};
  for (const piece of pieces) {
    const members = parser.parse(piece, isArray);
    const value = piece.inner && (yield* build(parser, piece.inner));
    const added = Array.isArray(whole)
      ? append(whole, value ? [value] : (members as Json[]))
      : merge(whole, members as JsonObject, value);
    // Nothing stands between two commas, or after the last.
    if (added === 0 && pieces.length > 1) throw new PieceError();
    yield;
  }
  return whole;
}

function append(whole: Json[], members: readonly Json[]): number {
  for (const member of members) whole.push(member);
  return members.length;
}

function merge(whole: JsonObject, members: JsonObject, value: Json | undefined): number {
  const keys = Object.keys(members);
  for (const key of keys) {
    if (Object.hasOwn(whole, key) || key === '__proto__') throw new PieceError();
    whole[key] = value ?? members[key];
  }
  return keys.length;
}
