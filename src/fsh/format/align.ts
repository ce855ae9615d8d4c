import type { Token } from '../syntax/tokens.ts';
import { pathToken, type Statement } from '../syntax/tree.ts';
import { isSettled, keptColumns, SHORT_TABLE } from './settled.ts';

/** No line is padded by more than this, so that the eye can still cross from a path to its value. */
const MOST_PADDING = 20;
/** Displays and definitions are prose and differ more in length. */
const MOST_PADDING_IN_TABLES = 32;
const AFTER_PATH = [2];

/** A line that is being put together from left to right. */
export interface Row {
  text: string;
  /** What is still to come, one entry for each column; an empty one takes no room unless a neighbour has one. */
  readonly cells: readonly string[];
  /** Padding may never take `text` beyond this width. */
  readonly limit: number;
}

export interface Table<R extends Row> {
  readonly rows: readonly R[];
  readonly family: string | undefined;
  readonly lineWidth: number;
  /** Where a cell starts in the text as typed, counted from 0. */
  typedColumn(row: R, column: number): number;
  /** The width of what follows a row's cells on its line. */
  tailOf(row: R): number;
}

/** Rules line up with their neighbours of the same family. Those without one never do. */
export function familyOf(statement: Statement): string | undefined {
  const { kind, tokens } = statement;
  if (kind === 'flag') return tokens[2]?.kind === 'and' ? undefined : 'cardinality';
  if (kind === 'header') return statement.entity?.kind === 'Alias' ? 'alias' : undefined;
  if (kind === 'caret' || kind === 'codeCaret') return tokens[1]?.kind === 'caret' ? 'caret' : 'element caret';
  if (kind === 'concept' || kind === 'includeConcept') return kind;
  return pathToken(statement) && kind !== 'path' ? kind : undefined;
}

/** For each column after the first, the index of the token that starts it. */
export function columnStarts({ kind, tokens }: Statement): readonly number[] {
  if (kind === 'caret' || kind === 'codeCaret') {
    const equals = find(tokens, isEquals, 1);
    return equals > 2 ? [equals - 1, equals] : [equals];
  }
  if (kind === 'includeConcept') return [find(tokens, isCode, 1) + 1];
  if (kind !== 'concept' && kind !== 'element') return AFTER_PATH;
  const short = find(tokens, isText, 1);
  if (kind === 'concept') return [short, short + 1];
  return [2, 3, Math.min(find(tokens, isNoFlag, 3), short - 1), short, short + 1];
}

function find(tokens: readonly Token[], test: (token: Token) => boolean, from: number): number {
  let at = from;
  while (at < tokens.length && !test(tokens[at] as Token)) at++;
  return at;
}

const textOf = ({ text }: Row) => text;
const addCell = (width: number, cell: string) => (cell ? width + 1 + cell.length : width);
const hardLimit = ({ limit }: Row) => limit;
const isEquals = ({ kind }: Token) => kind === 'equals';
const isCode = ({ kind }: Token) => kind === 'code';
const isText = ({ kind }: Token) => kind === 'string' || kind === 'multiline';
const isNoFlag = ({ kind }: Token) => kind !== 'flag' && kind !== 'modifier';

/**
 * Appends the rows' cells to their text, padded so that neighbours line up. A table that is lined up in full stays so.
 * In any other, no padding is added past the line width, and a long one keeps the columns that it has.
 */
export function alignRows<R extends Row>(table: Table<R>): void {
  const { rows, family, lineWidth, typedColumn, tailOf } = table;
  const most = family === 'concept' || family === 'element' ? MOST_PADDING_IN_TABLES : MOST_PADDING;
  const unpadded = rows.map(textOf);
  let isAsTyped = true;
  for (let column = 0; column < (rows[0] as R).cells.length; column++) {
    const open = openRows(rows, column);
    padToNeighbours(open, most, hardLimit);
    for (let at = 0; at < open.length; at++) {
      const row = open[at] as R;
      isAsTyped &&= !row.cells[column] || typedColumn(row, column) === row.text.length + 1;
      row.text += ` ${row.cells[column]}`;
    }
  }
  if (isAsTyped) return;
  // A row that is too long without any padding is no reason to start again.
  const fits = (row: R, at: number) =>
    row.text.length + tailOf(row) <= lineWidth ||
    row.text.length === row.cells.reduce(addCell, (unpadded[at] as string).length);
  if (rows.length <= SHORT_TABLE && rows.every(fits)) return;
  for (let at = 0; at < rows.length; at++) (rows[at] as R).text = unpadded[at] as string;
  for (let column = 0; column < (rows[0] as R).cells.length; column++) {
    const open = openRows(rows, column);
    padWithinWidth(open, column, most, table);
    for (const row of open) row.text += ` ${row.cells[column]}`;
  }
}

function padWithinWidth<R extends Row>(open: readonly R[], column: number, most: number, table: Table<R>): void {
  const { rows, family, lineWidth, typedColumn, tailOf } = table;
  const limitOf = (row: R) => lineWidth - widthFrom(row, column) - tailOf(row);
  if (rows.length <= SHORT_TABLE) {
    padToNeighbours(open, most, limitOf);
    return;
  }
  const filled = open.filter(({ cells }) => cells[column]);
  const cells = filled.map((row) => ({
    least: row.text.length + 1,
    most: Math.min(row.text.length + most, limitOf(row)) + 1,
    typed: typedColumn(row, column),
  }));
  const before = open.map(textOf);
  padToNeighbours(open, most, limitOf);
  if (filled.every(({ text }, at) => text.length + 1 === cells[at]?.typed)) return;
  if (family !== 'alias' && !isSettled(cells)) return;
  for (const [at, row] of open.entries()) row.text = before[at] as string;
  const columns = keptColumns(cells);
  for (const [at, row] of filled.entries()) row.text = row.text.padEnd((columns[at] as number) - 1);
}

/** The rows that go on in or after a column. None if no row has a cell in it. */
function openRows<R extends Row>(rows: readonly R[], column: number): readonly R[] {
  let filled = 0;
  for (let at = 0; at < rows.length; at++) if ((rows[at] as R).cells[column]) filled++;
  if (filled === rows.length) return rows;
  return filled === 0 ? [] : rows.filter(({ cells }) => cells.findLastIndex(Boolean) >= column);
}

/** The width of the cells from `column` on, up to any line break in a string. */
function widthFrom({ cells }: Row, column: number): number {
  let width = 0;
  let spaces = 0;
  for (let at = column; at < cells.length; at++) {
    const cell = cells[at] as string;
    spaces++;
    if (cell === '') continue;
    if (cell.includes('\n') || cell.includes('\r')) return width + spaces + cell.search(/[\r\n]/);
    width += spaces + cell.trimEnd().length;
    spaces = 0;
  }
  return width || 1;
}

/**
 * Cuts the rows into sections of like width and pads each to its widest.
 * A single row that is far out of line is passed over, so that it neither drags nor parts its neighbours.
 */
function padToNeighbours<R extends Row>(rows: readonly R[], most: number, limitOf: (row: R) => number): void {
  if (spreadOf(rows) <= most) padToWidest(rows, limitOf);
  else for (const section of sectionsOf(rows, most)) padToWidest(section, limitOf);
}

function spreadOf(rows: readonly Row[]): number {
  let narrowest = rows[0]?.text.length ?? 0;
  let widest = narrowest;
  for (const { text } of rows) {
    narrowest = Math.min(narrowest, text.length);
    widest = Math.max(widest, text.length);
  }
  return widest - narrowest;
}

function sectionsOf<R extends Row>(rows: readonly R[], most: number): R[][] {
  const sections: R[][] = [];
  let section: R[] = [];
  let narrowest = Number.POSITIVE_INFINITY;
  let widest = 0;
  const fits = (row?: Row) =>
    row !== undefined && Math.max(widest, row.text.length) - Math.min(narrowest, row.text.length) <= most;
  const add = (row: R) => {
    section.push(row);
    narrowest = Math.min(narrowest, row.text.length);
    widest = Math.max(widest, row.text.length);
  };
  for (let at = 0; at < rows.length; at++) {
    const row = rows[at] as R;
    if (!fits(row)) {
      if (row.text.length > widest && fits(rows[at + 1])) continue;
      const carried = section.splice(bestCut(section, row, most));
      sections.push(section);
      [section, narrowest, widest] = [[], Number.POSITIVE_INFINITY, 0];
      carried.forEach(add);
    }
    add(row);
  }
  return [...sections, section];
}

/** A new section looks least arbitrary where the widths jump most, so some rows may go with `next`. */
function bestCut(section: readonly Row[], next: Row, most: number): number {
  let [cut, greatestJump, below] = [section.length, 0, next.text.length];
  for (let at = section.length - 1; at >= 0; at--) {
    const width = (section[at] as Row).text.length;
    if (Math.abs(width - below) > greatestJump) [cut, greatestJump] = [at + 1, Math.abs(width - below)];
    if (Math.abs(width - next.text.length) > most) break;
    below = width;
  }
  return cut;
}

function padToWidest<R extends Row>(section: readonly R[], limitOf: (row: R) => number): void {
  let widest = 0;
  for (const row of section) widest = Math.max(widest, row.text.length);
  for (const row of section) if (widest > row.text.length && widest <= limitOf(row)) row.text = row.text.padEnd(widest);
}
