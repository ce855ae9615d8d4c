/** Lossless JSON: decimals keep their digits, and the native parser and printer still do the work. */
import { decodeText, TextError } from '../text/decode.ts';
import { endOfString, JSON_NUMBER, JsonError, locateFault } from './json-fault.ts';
import { fhirError } from './outcome.ts';
import { ExactNumber, isObject, type Json, type JsonObject } from './resource.ts';

export { stringifyJson } from './resource.ts';

export interface JsonOptions {
  maxDepth?: number;
  /** Allow `//` comments, as in an App's hand-written manifest. FHIR JSON has none. */
  comments?: boolean;
}

/** The most that `limits.json_depth` can be, so that whatever was once stored can be read. */
export const DEEPEST = 1000;

/**
 * A number that a float would change is swapped, before the native parse, for `STAND_IN - n`, where n is its place
 * in a list. Numbers that are really this low take the same way, so none can be mistaken for a stand-in.
 */
const STAND_IN = -(2 ** 52);

/** What the stand-ins of one text stand for. */
export type Numbers = (number | ExactNumber)[];

interface Scan {
  /** The text, with stand-ins. */
  text: string;
  numbers: Numbers;
  /** How many keys the text has. The parsed value has fewer if one is repeated. */
  keys: number;
}

/** Parses JSON. Bad syntax, a repeated key, `__proto__` or nesting past `maxDepth` is a 400 with line and column. */
export function parseJson(source: string, { maxDepth = DEEPEST, comments }: JsonOptions = {}): Json {
  const text = comments ? withoutComments(source) : source;
  const scanned = scan(text, maxDepth);
  let root: Json[];
  try {
    root = [JSON.parse(scanned.text)];
  } catch {
    throw locateFault(text);
  }
  if (restoreArray(root, scanned.numbers) !== scanned.keys) throw locateFault(text);
  return root[0] ?? null;
}

/** Parses a body or a file, in any encoding that `decodeText` reads. */
export function parseJsonBytes(bytes: Uint8Array, options?: JsonOptions): Json {
  return parseJson(jsonText(bytes), options);
}

/** The text of a body or a file, without comments if they are allowed. */
export function jsonText(bytes: Uint8Array, { comments }: JsonOptions = {}): string {
  try {
    const text = decodeText(bytes);
    return comments ? withoutComments(text) : text;
  } catch (error) {
    throw error instanceof TextError ? fhirError(400, 'structure', `The JSON cannot be read: ${error.message}`) : error;
  }
}

/** What `parseJson` would throw for a text that is known to have a fault, found without building any value. */
export function faultOf(text: string, { maxDepth = DEEPEST }: JsonOptions): JsonError {
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === 0x22) at = endOfString(text, at);
    else if (code === 0x7d || code === 0x5d) depth--;
    else if ((code === 0x7b || code === 0x5b) && ++depth > maxDepth) return tooDeep(maxDepth, text, at);
  }
  return locateFault(text);
}

const tooDeep = (maxDepth: number, text: string, at: number): JsonError =>
  new JsonError(`nesting passes the limit of ${maxDepth} levels (limits.json_depth)`, text, at);

/** Takes out each `//` comment up to its line end, so that everything else keeps its line and column. */
function withoutComments(text: string): string {
  let kept = '';
  let copied = 0;
  for (let at = 0; at < text.length; at++) {
    if (text[at] === '"') at = endOfString(text, at);
    else if (text.startsWith('//', at)) {
      kept += text.slice(copied, at);
      while (at < text.length && text[at] !== '\n' && text[at] !== '\r') at++;
      copied = at;
    }
  }
  return kept + text.slice(copied);
}

/** A deep copy. Unlike `structuredClone`, it keeps an ExactNumber one. */
export function cloneJson<Value extends Json | undefined>(value: Value): Value {
  if (Array.isArray(value)) return value.map(cloneJson) as Value;
  if (!isObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, cloneJson(item)])) as Value;
}

export const isDigit = (code: number): boolean => code >= 0x30 && code <= 0x39;
export const isInNumber = (code: number): boolean =>
  isDigit(code) || code === 0x2e || code === 0x2d || code === 0x2b || code === 0x65 || code === 0x45;

/** The number to parse in place of these digits, if they need one. */
export function standInFor(digits: string, numbers: Numbers): number | undefined {
  const value = Number(digits);
  const survives = String(value) === digits;
  if ((survives && value > STAND_IN) || !JSON_NUMBER.test(digits)) return undefined;
  return STAND_IN + 1 - numbers.push(survives ? value : new ExactNumber(digits));
}

function scan(text: string, maxDepth: number): Scan {
  const numbers: Numbers = [];
  let swapped = '';
  let copied = 0;
  let keys = 0;
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code <= 0x20) continue;
    if (code === 0x22) at = endOfString(text, at);
    else if (code === 0x3a) keys++;
    else if (code === 0x7d || code === 0x5d) depth--;
    else if (code === 0x7b || code === 0x5b) {
      if (++depth > maxDepth) throw tooDeep(maxDepth, text, at);
    } else if (isDigit(code) || code === 0x2d) {
      const start = at;
      while (isInNumber(text.charCodeAt(at + 1))) at++;
      const standIn = standInFor(text.slice(start, at + 1), numbers);
      if (standIn === undefined) continue;
      swapped += text.slice(copied, start) + standIn;
      copied = at + 1;
    }
  }
  return { text: copied === 0 ? text : swapped + text.slice(copied), numbers, keys };
}

function restoreObject(object: JsonObject, numbers: Numbers): number {
  let keys = 0;
  for (const key in object) {
    if (key === '__proto__') continue;
    keys++;
    const value = object[key];
    if (typeof value === 'object') keys += restoreWithin(value, numbers);
    else if (typeof value === 'number' && value <= STAND_IN) object[key] = numbers[STAND_IN - value];
  }
  return keys;
}

/** Puts the exact numbers back, and counts the keys other than `__proto__`. */
export function restoreArray(array: Json[], numbers: Numbers): number {
  let keys = 0;
  for (let index = 0; index < array.length; index++) {
    const value = array[index];
    if (typeof value === 'object') keys += restoreWithin(value, numbers);
    else if (typeof value === 'number' && value <= STAND_IN) array[index] = numbers[STAND_IN - value] ?? null;
  }
  return keys;
}

function restoreWithin(value: object | null, numbers: Numbers): number {
  if (value === null) return 0;
  return Array.isArray(value) ? restoreArray(value, numbers) : restoreObject(value as JsonObject, numbers);
}
