import { isSpace } from './tokens.ts';

const STRING = /"[^"\\]*(?:\\["\\nrtu][^"\\]*)*"/y;
const PLAIN_STRING = /"[^"\\#]+"(?=[ \r\n])/y;
const QUOTED_CODE = /"(?:[^ \t\r\n\f\u00a0\\"]|\\["\\])(?:[ \t\r\n\f\u00a0]?(?:[^ \t\r\n\f\u00a0\\"]|\\["\\]))*"/y;
const UNIT = /'[^\\']*'/y;
const REGEX = /\/(?:\\\/|[^*/\r\n])(?:\\\/|[^/\r\n])*\//y;
const OPTION = /\([ \t\r\n\f\u00a0]*(?:example|preferred|extensible|required|exactly)[ \t\r\n\f\u00a0]*\)/y;
const GROUP_OPENING = /(?:Reference|Canonical|CodeableReference)[ \t\r\n\f\u00a0]*\(/y;
const LINE = /[^\r\n]*/y;
const WORD = /[^ \t\r\n\f\u00a0]*/y;
const TO_DELIMITER = /[^,)]*[,)]/y;
const RULE_SET_NAME = /[^ \t\r\n\f\u00a0(]+/y;

/**
 * Finds where each shape of token would end if one began at `start`; -1 means that none begins there.
 * A search that failed is remembered, so that a text full of unclosed openings still takes linear time.
 */
export class Scanner {
  readonly #text: string;
  readonly #failed = new Map<string, { from: number; to: number }>();

  constructor(text: string) {
    this.#text = text;
  }

  spaces(start: number): number {
    let end = start;
    while (end < this.#text.length && isSpace(this.#text.charCodeAt(end))) end++;
    return end;
  }

  word(start: number): number {
    return this.#match(WORD, start);
  }

  line(start: number): number {
    return this.#match(LINE, start);
  }

  string(start: number): number {
    return this.#match(STRING, start);
  }

  /** The usual string, which no other token can outreach. */
  plainString(start: number): number {
    return this.#match(PLAIN_STRING, start);
  }

  unit(start: number): number {
    return this.#match(UNIT, start);
  }

  regex(start: number): number {
    return this.#match(REGEX, start);
  }

  /** A binding strength or `(exactly)`. */
  option(start: number): number {
    return this.#match(OPTION, start);
  }

  ruleSetName(start: number): number {
    return this.#match(RULE_SET_NAME, start);
  }

  /** `system#"two words"`, of which `word` is the part before the first white space. */
  quotedCode(start: number, word: string): number {
    return word.includes('#"') ? this.#match(QUOTED_CODE, start + word.lastIndexOf('#"') + 1) : -1;
  }

  /** One or two quotes right before the closing three are content. */
  multiline(start: number): number {
    if (!this.#text.startsWith('"""', start)) return -1;
    const end = this.#past('"""', start + 3);
    if (end < 0 || this.#text[end] !== '"') return end;
    return this.#text[end + 1] === '"' ? end + 2 : end + 1;
  }

  blockComment(start: number): number {
    return this.#past('*/', start + 2);
  }

  /** A type may itself hold `)`, so the group runs to the last one that a chain of `or` reaches. */
  typeGroup(start: number): number {
    let at = this.#match(GROUP_OPENING, start);
    if (at < 0 || this.#hasFailed('group', start)) return -1;
    let end = -1;
    for (;;) {
      const type = this.spaces(at);
      const typeEnd = this.word(type);
      const inside = this.#text.slice(type, typeEnd).lastIndexOf(')');
      if (inside > 0) end = type + inside + 1;
      at = this.spaces(typeEnd);
      if (this.#text[at] === ')') return at + 1;
      if (!this.#text.startsWith('or', at) || !isSpace(this.#text.charCodeAt(at + 2))) {
        return end < 0 ? this.#fail('group', start, type) : end;
      }
      at += 2;
    }
  }

  /** The end of the RuleSet argument at `start`, past the `,` or `)` that closes it. */
  argument(start: number): number {
    return Math.max(this.bracketedArgument(start), this.#plainArgument(start));
  }

  bracketedArgument(start: number): number {
    const text = this.#text;
    const content = this.spaces(start) + 2;
    if (!text.startsWith('[[', content - 2) || this.#hasFailed('[[', start)) return -1;
    for (let at = text.indexOf(']', content); at >= 0; at = text.indexOf(']', at + 1)) {
      if (text[++at] !== ']') continue;
      const empty = at === content + 1;
      at = this.spaces(at + 1);
      if (text[at] === ',' || text[at] === ')') return empty ? -1 : at + 1;
    }
    return this.#fail('[[', start, text.length);
  }

  /** Where every delimiter is escaped, the last one closes the argument all the same. */
  #plainArgument(start: number): number {
    const text = this.#text;
    if (this.#hasFailed('argument', start)) return -1;
    let escaped = -1;
    for (let end = this.#match(TO_DELIMITER, start); end > 0; end = this.#match(TO_DELIMITER, end)) {
      if (text[end - 2] !== '\\') return end;
      escaped = end;
    }
    return escaped < 0 ? this.#fail('argument', start, text.length) : escaped;
  }

  /** From `(` to the `)` that closes the last argument. */
  argumentList(start: number): number {
    if (this.#hasFailed('(', start)) return -1;
    let end = start + 1;
    do end = this.argument(end);
    while (end > 0 && this.#text[end - 1] === ',');
    return end < 0 ? this.#fail('(', start, this.#text.length) : end;
  }

  #match(pattern: RegExp, start: number): number {
    pattern.lastIndex = start;
    return pattern.test(this.#text) ? pattern.lastIndex : -1;
  }

  #past(closing: string, start: number): number {
    if (this.#hasFailed(closing, start)) return -1;
    const at = this.#text.indexOf(closing, start);
    return at < 0 ? this.#fail(closing, start, this.#text.length) : at + closing.length;
  }

  #hasFailed(search: string, start: number): boolean {
    const span = this.#failed.get(search);
    return span !== undefined && span.from <= start && start < span.to;
  }

  #fail(search: string, from: number, to: number): -1 {
    this.#failed.set(search, { from, to });
    return -1;
  }
}
