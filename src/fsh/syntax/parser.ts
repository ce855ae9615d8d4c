import { withAdvice } from './advice.ts';
import { explain, problemAt } from './explain.ts';
import { CONTENT, fitsKeyword, ruleKindOf, shapeOf } from './grammar.ts';
import { Lexer } from './lexer.ts';
import { checkNesting } from './nesting.ts';
import { type EntityKind, endOf, indentOf, isSpace, keywordOf, type Token, type TokenKind } from './tokens.ts';
import type { Document, Entity, Statement, StatementKind, SyntaxProblem, TextEdit } from './tree.ts';
import { isRule } from './tree.ts';

type Tokens = [Token, ...Token[]];

/** Reads any text into a tree that prints back as that text. What is wrong with it is in `problems`. */
export function parse(text: string): Document {
  return new Parser(text, true).document();
}

/** Is given each rule that is only a path. To leave out the rules below it, it gives their last token. */
type Skip = (rule: Statement) => { readonly kind: TokenKind; readonly end: number } | undefined;

/** Reads a text in part. The tree does not print back as the text. */
export function parseSkipping(text: string, skip: Skip): Document {
  return new Parser(text, true, skip).document();
}

/** The kinds of the statements in `text` if it stood in such a definition; undefined if one of them is not FSH. */
function kindsIn(text: string, entity: EntityKind): StatementKind[] | undefined {
  const { statements, problems } = new Parser(`${entity}: X\n${text}`, false).document();
  const kinds = statements.slice(1).map(({ kind }) => kind);
  return kinds.includes('invalid') || problems.some(({ repair }) => repair) ? undefined : kinds;
}

/** The offset in a word of an `=` or `->` that stands outside brackets and before any string, code or URL; else -1. */
export function operatorIn(word: string): number {
  let depth = 0;
  for (let at = 0; at < word.length; at++) {
    const char = word[at];
    if (char === '[') depth++;
    else if (char === ']') depth--;
    else if (depth > 0) continue;
    else if (char === '=' || (char === '-' && word[at + 1] === '>')) return at;
    else if (char === '"' || char === '#' || char === ':') break;
  }
  return -1;
}

class Parser {
  readonly #text: string;
  readonly #advises: boolean;
  readonly #skip: Skip | undefined;
  readonly #lexer: Lexer;
  readonly #tokens: Token[] = [];
  readonly #statements: Statement[] = [];
  readonly #entities: Entity[] = [];
  readonly #problems: SyntaxProblem[] = [];
  #entity: Entity | undefined;
  /** After a misspelt keyword nobody knows what the statements belong to; saying so for each would be noise. */
  #lost = false;
  /** The index past the last token of the statement being read. */
  #to = 0;

  constructor(text: string, advises: boolean, skip?: Skip) {
    this.#text = text;
    this.#advises = advises;
    this.#skip = skip;
    this.#lexer = new Lexer(text);
  }

  document(): Document {
    if (this.#text.startsWith('\ufeff')) {
      const repair = [{ start: 0, end: 1, text: '' }];
      this.#problems.push({
        code: 'syntax',
        message: 'SUSHI cannot read a byte-order mark.',
        start: 0,
        end: 1,
        repair,
      });
    }
    let first = this.#next();
    while (first.kind !== 'end') {
      this.#statement(first);
      first = this.#tokens[this.#tokens.length - 1] as Token;
    }
    this.#closeEntity();
    const problems = this.#problems.sort((a, b) => a.start - b.start);
    return { text: this.#text, tokens: this.#tokens, statements: this.#statements, entities: this.#entities, problems };
  }

  #next(): Token {
    for (;;) {
      const token = this.#lexer.next();
      this.#tokens.push(token);
      if (token.kind !== 'comment') return token;
    }
  }

  /** Reads until the next statement begins, and gives the tokens of the one at `from`. */
  #readRest(from: number): Tokens {
    const isFirstReading = this.#tokens.length === from + 1;
    let count = this.#tokens.length - from;
    for (; !beginsStatement(this.#next()); count++) this.#to = this.#tokens.length;
    const tokens = this.#tokens.slice(from, this.#to);
    // A second reading starts within the statement, where comments may already have been counted.
    return (isFirstReading && tokens.length === count ? tokens : tokens.filter((token) => !isComment(token))) as Tokens;
  }

  #statement(first: Token): void {
    const from = this.#tokens.length - 1;
    this.#to = from + 1;
    const keyword = first.kind === 'keyword' ? keywordOf(first) : undefined;
    if (keyword && keyword in CONTENT) this.#openEntity(keyword as EntityKind);
    let tokens = this.#readRest(from);
    let kind = this.#kindOf(tokens, keyword);
    if (kind === 'invalid' && (first.kind === 'star' || keyword === 'Alias')) {
      tokens = this.#rereadWithSpaces(tokens, from);
      kind = this.#kindOf(tokens, keyword);
      if (kind !== 'invalid') this.#reportTouchingOperator(tokens);
    }
    const entity = this.#entity;
    const indent = first.kind === 'star' ? indentOf(first).length : 0;
    const statement = { kind, tokens, from, to: this.#to, indent, entity };
    if (keyword) this.#checkKeyword(statement, keyword);
    else this.#checkRule(statement);
    this.#statements.push(statement);
    entity?.statements.push(statement);
    const last = kind === 'path' && !this.#lost ? this.#skip?.(statement) : undefined;
    if (!last) return;
    this.#tokens.length = this.#to;
    this.#lexer.resumeAfter(last.kind, last.end);
    this.#next();
  }

  #kindOf(tokens: Tokens, keyword: string | undefined): StatementKind {
    const shape = shapeOf(tokens);
    if (keyword) return !fitsKeyword(keyword, shape) ? 'invalid' : keyword in CONTENT ? 'header' : 'metadata';
    if (tokens[0].kind !== 'star') return 'invalid';
    const entity = this.#lost ? undefined : this.#entity;
    const kind = ruleKindOf(shape, CONTENT[entity?.kind ?? 'RuleSet'].rules);
    if (entity?.isTemplate) return kind ?? (shape === '' || shape.includes('_') ? 'invalid' : 'template');
    return kind === undefined || hidesOperator(kind, tokens, entity) ? 'invalid' : kind;
  }

  /** Reads `a ="x y"` again as `a = "x y"`. The operator can only be in or right after the path. */
  #rereadWithSpaces(tokens: Tokens, from: number): Tokens {
    for (const token of tokens.slice(1)) {
      if (token.kind !== 'word' && token.kind !== 'caret' && token.kind !== 'code') break;
      const operator = operatorIn(token.text);
      if (operator < 0) continue;
      this.#tokens.length = this.#tokens.indexOf(token, from);
      this.#lexer.splitAt(token, token.start + operator);
      return this.#readRest(from);
    }
    return tokens;
  }

  #reportTouchingOperator(tokens: Tokens): void {
    const operator = tokens.find(({ kind }) => kind === 'equals' || kind === 'arrow') as Token;
    const repair = [...(operator.gap === '' ? [spaceAt(operator.start)] : []), ...this.#spaceAfter(operator)];
    this.#problems.push({ ...problemAt(operator, `"${operator.text}" needs a space on each side.`), repair });
  }

  #spaceAfter(token: Token): TextEdit[] {
    const end = endOf(token);
    return end === this.#text.length || isSpace(this.#text.charCodeAt(end)) ? [] : [spaceAt(end)];
  }

  #checkKeyword(statement: Statement, keyword: string): void {
    const [first, name, parameters] = statement.tokens;
    const entity = this.#entity;
    const repair = first.text.length === keyword.length + 1 ? this.#spaceAfter(first) : [];
    if (repair.length > 0)
      this.#problems.push({ ...problemAt(first, `"${keyword}:" needs a space after it.`), repair });
    if (entity && keyword in CONTENT) {
      entity.name = name?.text ?? '';
      entity.isTemplate = parameters?.kind === 'arguments';
    } else if (!this.#lost) {
      const last = entity?.statements.at(-1);
      if (!entity) this.#reportOrphan(first);
      else if (!CONTENT[entity.kind].metadata.includes(keyword)) {
        this.#problems.push(problemAt(first, `${entity.kind} definitions take no "${keyword}:".`));
      } else if (last && isRule(last)) this.#problems.push(problemAt(first, `Move "${keyword}:" above the rules.`));
    }
    if (statement.kind === 'invalid') this.#reportInvalid(statement);
  }

  #checkRule(statement: Statement): void {
    const first = statement.tokens[0];
    if (statement.kind === 'invalid') this.#reportInvalid(statement);
    else if (!this.#entity && !this.#lost) this.#reportOrphan(first);
    if (statement.indent > 0 && indentOf(first).includes('\r')) {
      statement.indent = 0;
      this.#problems.push(problemAt(first, 'The line above ends in a lone CR; save the file with LF or CRLF endings.'));
    }
  }

  #reportInvalid(statement: Statement): void {
    const kind = this.#entity?.kind;
    const problem = explain(statement.tokens, kind);
    const advises = this.#advises && kind && !this.#lost;
    this.#problems.push(advises ? withAdvice(problem, this.#text, statement, (text) => kindsIn(text, kind)) : problem);
    if (problem.code === 'keyword' || !this.#entity) this.#lost = true;
  }

  #reportOrphan(token: Token): void {
    this.#problems.push(problemAt(token, 'This belongs to no definition; start one above it, as with "Profile:".'));
    this.#lost = true;
  }

  #openEntity(kind: EntityKind): void {
    this.#closeEntity();
    this.#entity = { kind, name: '', isTemplate: false, renested: false, statements: [] };
    this.#entities.push(this.#entity);
    this.#lost = false;
  }

  #closeEntity(): void {
    const entity = this.#entity;
    if (!entity || this.#lost) return;
    const [header, second] = entity.statements;
    if (header?.kind === 'header') {
      if (entity.kind === 'Profile' && (!second || isRule(second))) {
        this.#problems.push(problemAt(header.tokens[0], 'A Profile needs "Parent:" below its name.', 'parent'));
      } else if (entity.kind === 'RuleSet' && !second) {
        this.#problems.push(problemAt(header.tokens[0], 'A RuleSet needs at least one rule.'));
      }
    }
    checkNesting(entity, this.#problems);
  }
}

/** `* a->"x"` in a Mapping has the shape of a path, and `* ^a=#x` in a CodeSystem that of a concept. SUSHI refuses both. */
function hidesOperator(kind: StatementKind, tokens: Tokens, entity: Entity | undefined): boolean {
  const first = tokens[1]?.text ?? '';
  if (entity?.kind === 'Mapping') return kind === 'path' && first.includes('->');
  return entity?.kind === 'CodeSystem' && kind === 'concept' && first.startsWith('^') && operatorIn(first) > 0;
}

function beginsStatement({ kind }: Token): boolean {
  return kind === 'star' || kind === 'keyword' || kind === 'end';
}

function isComment({ kind }: Token): boolean {
  return kind === 'comment';
}

function spaceAt(offset: number): TextEdit {
  return { start: offset, end: offset, text: ' ' };
}
