import { indentOf, startsLine, type Token } from '../syntax/tokens.ts';
import type { Statement } from '../syntax/tree.ts';
import { alignRows, columnStarts, familyOf, type Row } from './align.ts';
import type { Block } from './blocks.ts';
import { printStatement, type Style, spaceBetween, textOf, wraps } from './statement.ts';

/** A block on its way to the page. */
interface Line extends Row {
  readonly block: Block;
  /** Set if the line can be aligned with others of its family. */
  readonly family: string | undefined;
  /** The index of the token that starts each cell. */
  readonly starts: readonly number[];
}

/** A small integer, which unlike Infinity needs no allocation in each line. */
const NO_LIMIT = 2 ** 30 - 1;
const NO_CELLS: readonly string[] = [];
const NO_COLUMNS: readonly number[] = [];

/** So many lines are printed together at least, which spares the work of starting again for each few. */
const PASSAGE = 12;

/** Prints the blocks in the order given, each below its `blankLines`, a passage at a time. */
export function* printBlocks(blocks: readonly Block[], tokens: readonly Token[], style: Style): Generator<string> {
  for (let at = 0; at < blocks.length; ) {
    const lines = passageAt(at, blocks, tokens, style);
    yield printPassage(lines, tokens, style);
    at += lines.length;
  }
}

function passageAt(start: number, blocks: readonly Block[], tokens: readonly Token[], style: Style): Line[] {
  const lines: Line[] = [];
  for (let at = start; at < blocks.length; at++) {
    const block = blocks[at] as Block;
    if (lines.length >= PASSAGE && standsApart(block, blocks[at - 1] as Block)) break;
    lines.push(lineOf(block, blocks[at + 1], tokens, style));
  }
  return lines;
}

/** Whether nothing in the block can line up with anything above it. */
function standsApart({ statement, to, blankLines }: Block, { statement: above }: Block): boolean {
  if (blankLines > 0) return true;
  if (!statement || !above || to > statement.to) return false;
  return statement.indent !== above.indent || familyOf(statement) !== familyOf(above);
}

function printPassage(lines: readonly Line[], tokens: readonly Token[], style: Style): string {
  alignNeighbours(lines, tokens, style);
  if (lines.some(endsInComment)) appendComments(lines, tokens, style);
  const { lineEnding } = style;
  let text = '';
  for (const { block, text: line } of lines) {
    text += (block.blankLines > 0 ? lineEnding.repeat(block.blankLines) : '') + line + lineEnding;
  }
  return text;
}

function lineOf(block: Block, next: Block | undefined, tokens: readonly Token[], style: Style): Line {
  const { statement } = block;
  if (!statement) return finished(block, commentLine(tokens[block.from] as Token, next?.statement));
  const hasComments = statement.to - statement.from > statement.tokens.length;
  const row = !hasComments && isOneLine(statement) ? rowOf(block, statement, style) : undefined;
  if (row) return row;
  const text = printStatement(statement, tokens.slice(statement.from, block.to), style);
  const joined = !hasComments && !text.includes('\n') ? rowOf(block, statement, style) : undefined;
  return joined ?? finished(block, ' '.repeat(statement.indent) + text);
}

/** The statement on one line, cut into its columns. Undefined for a list that is too long for that. */
function rowOf(block: Block, statement: Statement, style: Style): Line | undefined {
  const family = style.alignRules && !block.frozen ? familyOf(statement) : undefined;
  const starts = family ? columnStarts(statement) : NO_COLUMNS;
  const { length } = statement.tokens;
  const text = ' '.repeat(statement.indent) + cellOf(statement, 0, starts[0] ?? length, style);
  const cells = starts.map((start, column) => cellOf(statement, start, starts[column + 1] ?? length, style));
  const limit = wraps(statement) ? style.lineWidth - (cells[0] ? cells[0].length + 1 : 0) : NO_LIMIT;
  return text.length <= limit ? { block, text, cells, limit, family, starts } : undefined;
}

function finished(block: Block, text: string): Line {
  return { block, text, cells: NO_CELLS, limit: NO_LIMIT, family: undefined, starts: NO_COLUMNS };
}

/** A comment that was level with the statement below stays so. Any other indent may show what it was part of. */
function commentLine(comment: Token, below: Statement | undefined): string {
  const typed = indentOf(comment).replace(/[\ufeff\r]/g, '');
  return (below && indentOf(below.tokens[0]) === typed ? ' '.repeat(below.indent) : typed) + comment.text;
}

/** Whether no line break parts the tokens. One inside a final string is content and does not count. */
function isOneLine({ tokens }: Statement): boolean {
  for (let at = 1; at < tokens.length; at++) {
    const token = tokens[at] as Token;
    if (startsLine(token)) return false;
    const isFinalText = at === tokens.length - 1 && (token.kind === 'string' || token.kind === 'multiline');
    if (!isFinalText && token.kind !== 'word' && token.text.includes('\n')) return false;
  }
  return true;
}

function cellOf(statement: Statement, from: number, to: number, style: Style): string {
  const { tokens } = statement;
  let cell = '';
  for (let at = from; at < to && at < tokens.length; at++) {
    const token = tokens[at] as Token;
    if (at > from) cell += spaceBetween(tokens[at - 1] as Token, token, statement, style);
    cell += textOf(token, statement, style);
  }
  return cell;
}

/** Neighbours are rules of one family and depth with nothing but comments between them. */
function alignNeighbours(lines: readonly Line[], tokens: readonly Token[], style: Style): void {
  const typedColumn = ({ block, starts }: Line, column: number) =>
    columnOf(tokens, block, block.from + (starts[column] as number));
  const tailOf = (line: Line) => (endsInComment(line) ? commentsOf(line, tokens, style).length : 0);
  let run: Line[] = [];
  const close = () => {
    const family = run[0]?.family;
    // Aliases are no rules: they line up only where their author had lined them up.
    if (run.length > 1 && (family !== 'alias' || run.some(isPadded))) {
      alignRows({ rows: run, family, lineWidth: style.lineWidth, typedColumn, tailOf });
    } else for (const line of run) leaveUnaligned(line, style);
    run = [];
  };
  for (const line of lines) {
    const { statement, blankLines } = line.block;
    const first = run[0];
    const differs = statement && (line.family !== first?.family || statement.indent !== first?.block.statement?.indent);
    if (first && (blankLines > 0 || differs)) close();
    if (line.family) run.push(line);
  }
  close();
}

function leaveUnaligned(line: Line, style: Style): void {
  const { statement } = line.block;
  if (style.normalizeSpacing || !statement) {
    for (const cell of line.cells) if (cell) line.text += ` ${cell}`;
  } else line.text = ' '.repeat(statement.indent) + cellOf(statement, 0, statement.tokens.length, style);
}

function isPadded({ block }: Line): boolean {
  return (block.statement?.tokens[2]?.gap.length ?? 0) > 1;
}

function endsInComment(line: Line): boolean {
  return line.block.to > firstComment(line);
}

/** Where the token at `index` starts in the text as typed, if it is on the block's first line. */
function columnOf(tokens: readonly Token[], { from, statement }: Block, index: number): number {
  const first = tokens[from] as Token;
  return (tokens[index] as Token).start - first.start + (statement?.indent ?? indentOf(first).length);
}

function firstComment({ block }: Line): number {
  return block.statement?.to ?? block.from + 1;
}

/** The comments that end the line, each after its space. */
function commentsOf(line: Line, tokens: readonly Token[], style: Style): string {
  const comments = tokens.slice(firstComment(line), line.block.to);
  return comments.map(({ gap, text }) => ((!style.normalizeSpacing && gap) || ' ') + text).join('');
}

/** Adds the comments that end lines. Those of consecutive lines line up. */
function appendComments(lines: readonly Line[], tokens: readonly Token[], style: Style): void {
  const alignComments = (run: readonly Line[]) => {
    // Rows of the same shape as other lines keep the aligning code monomorphic.
    const rows = run.map((line): Line => {
      const { block, text, limit, family, starts } = line;
      return { block, text, cells: [commentsOf(line, tokens, style).slice(1)], limit, family, starts };
    });
    const typedColumn = (line: Line) => columnOf(tokens, line.block, firstComment(line));
    alignRows({ rows, family: undefined, lineWidth: style.lineWidth, typedColumn, tailOf: () => 0 });
    for (const [at, line] of run.entries()) line.text = (rows[at] as Line).text;
  };
  let run: Line[] = [];
  const close = () => {
    if (run.length > 1 && style.alignRules && style.normalizeSpacing) alignComments(run);
    else for (const line of run) line.text += commentsOf(line, tokens, style);
    run = [];
  };
  for (const line of lines) {
    const hasComment = endsInComment(line);
    const alone = hasComment && line.text.includes('\n');
    if (run.length > 0 && (!hasComment || alone || line.block.blankLines > 0)) close();
    if (hasComment) run.push(line);
    if (alone) close();
  }
  close();
}
