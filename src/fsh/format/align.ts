import type { Token } from '../syntax/tokens.ts';
import { pathToken, type Statement } from '../syntax/tree.ts';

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
  /** Padding may not take the line beyond this width. */
  readonly limit: number;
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

const isEquals = ({ kind }: Token) => kind === 'equals';
const isCode = ({ kind }: Token) => kind === 'code';
const isText = ({ kind }: Token) => kind === 'string' || kind === 'multiline';
const isNoFlag = ({ kind }: Token) => kind !== 'flag' && kind !== 'modifier';

/** Appends the rows' cells to their text, padded so that neighbours line up. */
export function alignRows(rows: readonly Row[], family: string | undefined): void {
  const most = family === 'concept' || family === 'element' ? MOST_PADDING_IN_TABLES : MOST_PADDING;
  const columns = rows[0]?.cells.length ?? 0;
  for (let column = 0; column < columns; column++) {
    if (!rows.some((row) => row.cells[column])) continue;
    const isOpen = ({ cells }: Row) => cells[column] || cells.findLastIndex(Boolean) > column;
    const open = rows.every(isOpen) ? rows : rows.filter(isOpen);
    padToNeighbours(open, most);
    for (const row of open) row.text += ` ${row.cells[column]}`;
  }
}

/**
 * Cuts the rows into sections of like width and pads each to its widest.
 * A single row that is far out of line is passed over, so that it neither drags nor parts its neighbours.
 */
export function padToNeighbours(rows: readonly Row[], most = MOST_PADDING): void {
  if (spreadOf(rows) <= most) padToWidest(rows);
  else for (const section of sectionsOf(rows, most)) padToWidest(section);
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

function sectionsOf(rows: readonly Row[], most: number): Row[][] {
  const sections: Row[][] = [];
  let section: Row[] = [];
  let narrowest = Number.POSITIVE_INFINITY;
  let widest = 0;
  const fits = (row?: Row) =>
    row !== undefined && Math.max(widest, row.text.length) - Math.min(narrowest, row.text.length) <= most;
  const add = (row: Row) => {
    section.push(row);
    narrowest = Math.min(narrowest, row.text.length);
    widest = Math.max(widest, row.text.length);
  };
  for (let at = 0; at < rows.length; at++) {
    const row = rows[at] as Row;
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

function padToWidest(section: readonly Row[]): void {
  let widest = 0;
  for (const row of section) widest = Math.max(widest, row.text.length);
  for (const row of section) if (widest <= row.limit) row.text = row.text.padEnd(widest);
}
