import { Lines } from '../syntax/lines.ts';
import { parse } from '../syntax/parser.ts';
import { type Token, unpadded } from '../syntax/tokens.ts';
import type { Document, SyntaxProblem } from '../syntax/tree.ts';
import { settleBlankLines } from './blank-lines.ts';
import { type Block, blocksOf, problemsOf } from './blocks.ts';
import { DEFAULT_OPTIONS, type FormatOptions, type FormatPlugin, type FormatRequest, optionFault } from './options.ts';
import { keepUnselected } from './partial.ts';
import { printBlocks } from './printer.ts';
import { reorder } from './reorder.ts';

/** The text cannot be formatted: it has a syntax error, or the result would not have read the same. */
export class FormatError extends Error {
  readonly code: 'ERR_FSH_SYNTAX' | 'ERR_FSH_UNSAFE';
  readonly problems: readonly SyntaxProblem[];

  constructor(code: FormatError['code'], text: string, problems: readonly SyntaxProblem[]) {
    const { line, column } = new Lines(text).position(problems[0]?.start ?? 0);
    super(`line ${line}, column ${column}: ${problems[0]?.message}`);
    this.code = code;
    this.problems = problems;
  }
}

/** Formats FSH, and checks that the result has the same tokens and nesting. Throws {@link FormatError}. */
export function format(text: string, request: FormatRequest = {}): string {
  return finish(draft(text, request), request);
}

/** Whether {@link format} would leave the text as it is. It stops at the first difference, and keeps no result to check. */
export function isFormatted(text: string, request: FormatRequest = {}): boolean {
  const drafted = draft(text, request);
  if (request.plugins?.length || isPartial(drafted, request)) return finish(drafted, request) === text;
  let at = 0;
  for (const passage of drafted.passages) {
    if (text.slice(at, at + passage.length) !== passage) return false;
    at += passage.length;
  }
  return at === text.length;
}

interface Draft {
  readonly typed: Document;
  readonly blocks: readonly Block[];
  readonly options: FormatOptions;
  readonly passages: Iterable<string>;
}

function draft(text: string, request: FormatRequest): Draft {
  const options = optionsOf(request);
  const typed = parse(text);
  const errors = problemsOf(typed).filter((problem) => !problem.repair);
  if (errors.length > 0) throw new FormatError('ERR_FSH_SYNTAX', text, errors);

  let blocks = blocksOf(typed);
  settleBlankLines(blocks, options);
  if ((options.groupRules || options.sortRules) && !request.lines) blocks = reorder(blocks, typed.tokens, options);
  const passages = printBlocks(blocks, typed.tokens, { ...options, lineEnding: lineEndingOf(typed) });
  return { typed, blocks, options, passages };
}

function isPartial({ blocks }: Draft, { lines }: FormatRequest): boolean {
  return lines !== undefined || blocks.some((block) => block.frozen);
}

function finish(drafted: Draft, request: FormatRequest): string {
  const { typed, blocks, options } = drafted;
  const printed = [...drafted.passages].join('');
  if (printed === typed.text && !request.plugins?.length) return printed;
  let result = verified(printed, typed, blocks, 'Formatting');
  for (const plugin of request.plugins ?? []) {
    result = verified(runPlugin(plugin, result, options), typed, blocks, `The plugin "${plugin.name}"`);
  }
  if (!isPartial(drafted, request)) return result.text;
  const merged = keepUnselected(typed, blocks, result, request.lines);
  return verified(merged, typed, blocks, 'Formatting only a part', true).text;
}

function optionsOf(request: FormatRequest): FormatOptions {
  const options = { ...DEFAULT_OPTIONS };
  for (const key of Object.keys(options) as (keyof FormatOptions)[]) {
    if (request[key] === undefined) continue;
    const wanted = optionFault(key, request[key]);
    if (wanted) throw new RangeError(`${key} must be ${wanted}`);
    Object.assign(options, { [key]: request[key] });
  }
  return options;
}

/** The ending that most lines have. Line breaks inside strings are content and have no vote. */
function lineEndingOf({ text, tokens }: Document): string {
  if (!text.includes('\r\n')) return '\n';
  let balance = 0;
  for (const { gap } of tokens) if (gap.includes('\n')) balance += gap.includes('\r\n') ? 1 : -1;
  return balance >= 0 ? '\r\n' : '\n';
}

function runPlugin(plugin: FormatPlugin, document: Document, options: FormatOptions): string {
  let text: unknown;
  try {
    text = plugin.format(document.text, { document, options: { ...options } });
  } catch (cause) {
    throw new Error(`The plugin "${plugin.name}" failed: ${cause instanceof Error ? cause.message : cause}`, { cause });
  }
  if (typeof text !== 'string') throw new Error(`The plugin "${plugin.name}" must return a string.`);
  return text;
}

/** Parses `text` afresh and holds it against what was typed. Only a partial result may still need repairs. */
function verified(text: string, typed: Document, blocks: readonly Block[], author: string, partial = false): Document {
  const result = parse(text);
  const unreadable = problemsOf(result).some((problem) => !partial || !problem.repair);
  const changed = firstChange(typed, blocks, result) ?? (unreadable ? typed.tokens[0] : undefined);
  if (!changed) return result;
  const message = `${author} would change how this is read, so nothing was changed.`;
  const problem = { code: 'syntax', message, start: changed.start, end: changed.start + changed.text.length } as const;
  throw new FormatError('ERR_FSH_UNSAFE', typed.text, [problem]);
}

function firstChange(typed: Document, blocks: readonly Block[], result: Document): Token | undefined {
  let nextToken = 0;
  let nextStatement = 0;
  for (const { statement, from, to } of blocks) {
    for (let at = from; at < to; at++) {
      const before = typed.tokens[at] as Token;
      const after = result.tokens[nextToken++];
      if (before.kind !== after?.kind) return before;
      if (before.text !== after.text && unpadded(before) !== unpadded(after)) return before;
    }
    if (statement && statement.indent !== result.statements[nextStatement++]?.indent) return statement.tokens[0];
  }
  return nextToken === result.tokens.length - 1 ? undefined : typed.tokens.at(-1);
}
