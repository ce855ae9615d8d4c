/** Says where JSON is wrong. The native parser often gives no position, and its messages quote the content. */
import { FhirError } from './outcome.ts';

export const JSON_NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?$/;

export class JsonError extends FhirError {
  readonly reason: string;
  readonly line: number;
  readonly column: number;

  constructor(reason: string, text: string, offset: number) {
    let line = 1;
    let lineStart = 0;
    for (let at = text.indexOf('\n'); at >= 0 && at < offset; at = text.indexOf('\n', at + 1)) {
      line++;
      lineStart = at + 1;
    }
    const column = offset - lineStart + 1;
    const diagnostics = `The JSON is not valid at line ${line}, column ${column}: ${reason}`;
    super(400, [{ severity: 'error', code: 'structure', diagnostics }]);
    this.reason = reason;
    this.line = line;
    this.column = column;
  }
}

/** The offset of the quote that closes the string opened at `start`, or the text's length. */
export function endOfString(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); end >= 0; end = text.indexOf('"', end + 1)) {
    let before = end - 1;
    while (text.charCodeAt(before) === 0x5c) before--;
    if ((end - before) % 2 === 1) return end;
  }
  return text.length;
}

/** The first fault of a text that is known to have one, and to be nested no deeper than the limit. */
export function locateFault(text: string): JsonError {
  let at = 0;

  function fail(reason: string): never {
    throw new JsonError(reason, text, at);
  }

  function expected(what: string): never {
    if (at >= text.length) fail(`the content ends where ${what} should be`);
    if (text[at] === '<') fail('this looks like XML, and only JSON is supported');
    return fail(text[at] === '/' ? 'JSON has no comments' : `expected ${what}`);
  }

  function peek(): string | undefined {
    while (at < text.length && ' \t\r\n'.includes(text.charAt(at))) at++;
    return text[at];
  }

  function take(character: string): boolean {
    const found = peek() === character;
    if (found) at++;
    return found;
  }

  function string(): string {
    const end = endOfString(text, at);
    if (end === text.length) fail('this string is never closed');
    try {
      const value: string = JSON.parse(text.slice(at, end + 1));
      at = end + 1;
      return value;
    } catch {
      return fail('this string has a bad escape, or a line break or control character that is not escaped');
    }
  }

  function member(keys: Set<string>): void {
    if (peek() !== '"') expected('a key in double quotes');
    const start = at;
    const key = string();
    if (keys.has(key) || key === '__proto__') {
      at = start;
      fail(`the key ${JSON.stringify(key.slice(0, 80))} ${keys.has(key) ? 'appears twice' : 'is not allowed'}`);
    }
    keys.add(key);
    if (!take(':')) expected('":"');
    value();
  }

  function list(close: string, item: (keys: Set<string>) => void): void {
    if (take(close)) return;
    const keys = new Set<string>();
    do item(keys);
    while (take(','));
    if (!take(close)) expected(`"," or "${close}"`);
  }

  function value(): void {
    if (take('{')) list('}', member);
    else if (take('[')) list(']', value);
    else if (peek() === '"') string();
    else literal();
  }

  function literal(): void {
    const pattern = /[\w.+-]*/y;
    pattern.lastIndex = at;
    const word = pattern.exec(text)?.[0] ?? '';
    if (!JSON_NUMBER.test(word) && !['true', 'false', 'null'].includes(word)) expected('a value');
    at += word.length;
  }

  try {
    value();
    peek();
    return new JsonError('there is more after the end of the value', text, at);
  } catch (error) {
    if (error instanceof JsonError) return error;
    throw error;
  }
}
