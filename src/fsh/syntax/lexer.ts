import { Scanner } from './scanner.ts';
import { KEYWORDS, keywordOf, startsLine, type Token, type TokenKind } from './tokens.ts';

const SELF_NAMED = 'from contains named and only or obeys include codes where valueset system contentReference insert';
const FIXED_WORDS = new Map<string, TokenKind>([
  ...SELF_NAMED.split(' ').map((word) => [word, word as TokenKind] as const),
  ...['MS', 'SU', 'TU', 'N', 'D'].map((word) => [word, 'flag'] as const),
  ['exclude', 'include'],
  ['true', 'boolean'],
  ['false', 'boolean'],
  ['?!', 'modifier'],
  ['=', 'equals'],
  ['->', 'arrow'],
  [':', 'colon'],
  [',', 'comma'],
]);

/** After these comes a name or a value, even one that looks like `Id:x`. */
const TAKES_OPERAND: ReadonlySet<string> = new Set(['keyword', 'star', 'equals', ...SELF_NAMED.split(' ')]);

const NUMBER = /^[+-]?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?$/;
const CARDINALITY = /^\d*\.\.(?:\d+|\*)?$/;
const KEYWORD = /([A-Z][A-Za-z]{1,14})[ \t\r\n\f\u00a0]*:/y;

type Mode = 'default' | 'ruleSetName' | 'arguments' | 'item' | 'comma';

/**
 * Cuts FSH into tokens as SUSHI does: any run of non-space is a candidate, and the longest match wins.
 * It departs from that in two places, so that the parser can offer a repair: `Profile:X` and {@link splitAt}.
 */
export class Lexer {
  readonly #text: string;
  readonly #scan: Scanner;
  #gapStart = 0;
  #start = 0;
  #mode: Mode = 'default';
  #previous: TokenKind = 'end';
  #inRule = false;
  #operator = -1;

  constructor(text: string) {
    this.#text = text;
    this.#scan = new Scanner(text);
  }

  /** Goes back to `token` and reads on as if the `=` or `->` at offset `operator` had spaces around it. */
  splitAt(token: Token, operator: number): void {
    this.#gapStart = token.start - token.gap.length;
    this.#mode = 'default';
    this.#operator = operator;
  }

  /** Reads on after a token of a rule, which has this kind and ends at this offset. */
  resumeAfter(kind: TokenKind, end: number): void {
    this.#gapStart = end;
    this.#previous = kind;
  }

  next(): Token {
    const marked = this.#gapStart === 0 && this.#text.startsWith('\ufeff');
    const start = this.#scan.spaces(marked ? 1 : this.#gapStart);
    this.#start = start;
    if (start >= this.#text.length) return this.#take('end', start);
    if (this.#operator >= start) return this.#splitPart(start);
    return this.#mode === 'default' ? this.#ordinary(start) : this.#inMode(start);
  }

  #take(kind: TokenKind, end: number, text = this.#text.slice(this.#start, end)): Token {
    const from = this.#gapStart;
    const start = this.#start;
    const token = {
      kind,
      text,
      start,
      gap: start - from === 1 ? (this.#text[from] as string) : this.#text.slice(from, start),
    };
    this.#gapStart = end;
    if (kind !== 'comment') this.#previous = kind;
    return token;
  }

  #splitPart(start: number): Token {
    if (start < this.#operator) return this.#take(this.#text[start] === '^' ? 'caret' : 'word', this.#operator);
    return this.#text[start] === '=' ? this.#take('equals', start + 1) : this.#take('arrow', start + 2);
  }

  #ordinary(start: number): Token {
    const first = this.#text[start] as string;
    if (first === '*' && this.#isStar(start)) {
      this.#inRule = true;
      return this.#take('star', start + 1, '*');
    }
    if (first === '=' && this.#text[start + 1] === ' ') return this.#take('equals', start + 1, '=');
    const quoted = first === '"' ? this.#scan.plainString(start) : -1;
    if (quoted > 0) return this.#take('string', quoted);
    const wordEnd = this.#scan.word(start);
    const word = this.#text.slice(start, wordEnd);
    const hash = word.indexOf('#');
    const isCode = hash >= 0 && hash < word.length - 1;
    const reach = isCode ? Math.max(wordEnd, this.#scan.quotedCode(start, word)) : wordEnd;
    // Most words start in lower case, as no shape does.
    const shaped = first < 'a' ? this.#shape(start, first, reach, isCode ? reach + 1 : reach) : undefined;
    if (shaped) return shaped;
    if (isCode) return this.#take('code', reach);
    const kind = kindOfWord(word, first);
    if (kind === 'insert') this.#mode = 'ruleSetName';
    return this.#take(kind, wordEnd, word);
  }

  /**
   * A token that may hold white space. It must get as far as `reach`, the end of the word or code that starts there.
   * Those that lose to a code of equal length must get to `past`.
   */
  #shape(start: number, first: string, reach: number, past: number): Token | undefined {
    const scan = this.#scan;
    switch (first) {
      case '"':
        return (
          this.#reaching('multiline', scan.multiline(start), reach) ??
          this.#reaching('string', scan.string(start), reach)
        );
      case "'":
        return this.#reaching('unit', scan.unit(start), reach);
      case '/':
        if (this.#text[start + 1] === '/') return this.#reaching('comment', scan.line(start), reach);
        if (this.#text[start + 1] === '*') return this.#reaching('comment', scan.blockComment(start), past);
        return this.#reaching('regex', scan.regex(start), past);
      case '(': {
        const end = scan.option(start);
        return this.#reaching(
          this.#text.slice(start, Math.max(end, start)).includes('exactly') ? 'exactly' : 'strength',
          end,
          reach,
        );
      }
      default:
        return first >= 'A' && first <= 'Z' ? (this.#keyword(start, reach) ?? this.#typeGroup(start, past)) : undefined;
    }
  }

  #reaching(kind: TokenKind, end: number, least: number): Token | undefined {
    return end >= least ? this.#take(kind, end) : undefined;
  }

  #isStar(start: number): boolean {
    const after = this.#text[start + 1];
    if (after !== ' ' && after !== '\u00a0') return false;
    for (let at = start - 1; at >= this.#gapStart; at--) {
      if (this.#text[at] === '\n' || this.#text[at] === '\r') return true;
    }
    return false;
  }

  #keyword(start: number, reach: number): Token | undefined {
    KEYWORD.lastIndex = start;
    const match = KEYWORD.exec(this.#text);
    if (!match || !KEYWORDS.has(match[1] as string)) return undefined;
    const end = start + match[0].length;
    if (end < reach && !this.#expectsKeyword(start)) return undefined;
    const token = this.#take('keyword', end);
    const keyword = keywordOf(token);
    if (keyword === 'RuleSet') this.#mode = 'ruleSetName';
    else if (keyword === 'Context' || keyword === 'Characteristics') this.#mode = 'item';
    this.#inRule = false;
    return token;
  }

  #expectsKeyword(start: number): boolean {
    if (TAKES_OPERAND.has(this.#previous)) return false;
    return !this.#inRule || startsLine({ kind: 'word', text: '', start, gap: this.#text.slice(this.#gapStart, start) });
  }

  #typeGroup(start: number, least: number): Token | undefined {
    const end = this.#scan.typeGroup(start);
    if (end < least) return undefined;
    if (this.#text[start] === 'R') return this.#take('reference', end);
    return this.#take(this.#text[start + 1] === 'a' ? 'canonical' : 'codeableReference', end);
  }

  /** RuleSet names and arguments, and the items of a comma list, know no comments and no keywords. */
  #inMode(start: number): Token {
    const scan = this.#scan;
    const mode = this.#mode;
    this.#mode = 'default';
    if (mode === 'comma') {
      this.#mode = 'item';
      return this.#take('comma', start + 1);
    }
    if (mode === 'item') return this.#item(start);
    const end = mode === 'arguments' ? scan.argumentList(start) : scan.ruleSetName(start);
    if (end < 0) return this.#take('invalid', scan.line(start));
    if (mode === 'arguments') return this.#take('arguments', end);
    if (this.#text[scan.spaces(end)] === '(') this.#mode = 'arguments';
    return this.#take('ruleSetName', end);
  }

  #item(start: number): Token {
    const scan = this.#scan;
    const wordEnd = scan.word(start);
    let end = Math.max(wordEnd, scan.string(start), scan.quotedCode(start, this.#text.slice(start, wordEnd)));
    if (this.#text[scan.spaces(end)] === ',') this.#mode = 'comma';
    else if (this.#text[end - 1] === ',' && end - start > 1) {
      this.#mode = 'comma';
      end--;
    }
    return this.#take('item', end);
  }
}

function kindOfWord(word: string, first: string): TokenKind {
  if (first === '^') return word.length > 1 ? 'caret' : 'word';
  if (first <= '9') {
    if (NUMBER.test(word)) return 'number';
    if (CARDINALITY.test(word)) return 'cardinality';
  }
  return (word.length <= 16 && FIXED_WORDS.get(word)) || 'word';
}
