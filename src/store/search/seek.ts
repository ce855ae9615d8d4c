/** Reading the indexes by value. */
import { type Clause, oneOf, type TextColumn } from '../../fhir/search/clauses.ts';
import type { Filter, Selection } from '../../fhir/search/filter.ts';
import { and, fieldIn, or, type Printer, union } from './printer.ts';
import { earliestStart, isWide, SHORT_TERM, signatureOf, TABLE_OF } from './tables.ts';

/** Testing more alternatives than this against a signature would pass nearly everything. */
const SIGNATURE_TOKENS = 8;

/** The values that a clause allows in a column, if it lists them. */
export function listedIn(clause: Clause, column: TextColumn): readonly string[] | undefined {
  for (const comparison of clause)
    if (comparison.column === column && comparison.op === 'in') return comparison.operand;
  return undefined;
}

/** How many pairs of a field and a value a selection has. Infinite if it does not list its values. */
export const listedCount = ({ fields, clauses }: Selection): number =>
  fields.length * clauses.reduce((sum, clause) => sum + (listedIn(clause, 'value')?.length ?? Infinity), 0);

/** What the row `link` of `search_link` must meet if its resource is to pass the filter. */
export function signatureTests(printer: Printer, link: string, filter: Filter): string[] {
  if (filter.op === 'and') return filter.filters.flatMap((part) => signatureTests(printer, link, part));
  // Only a test of indexed tokens asks for `exact` beside a list of values.
  if (filter.op !== 'value' || filter.fields[0].kind !== 'token' || !filter.clauses.every((c) => listedIn(c, 'exact')))
    return [];
  const tokens = filter.clauses.flatMap((clause) => listedIn(clause, 'value') ?? []);
  if (tokens.length > SIGNATURE_TOKENS) return [];
  return [or(tokens.map((token) => `(~${link}.signature & ${printer.bind(signatureOf(token))}) = 0`))];
}

/** One way to some of the rows that meet a clause. `where` binds its values when it is called. */
interface Way {
  index?: string;
  where(): string;
}

/** Spans are in the order of their starts. Those that end after some point start near it, or else are wide. */
function waysToSpans(printer: Printer, row: string, clause: Clause): Way[] {
  const meets = () => printer.seek(row, clause);
  const after = (column: string) => clause.find((each) => each.column === column && each.op.startsWith('>'));
  const end = after('high')?.operand;
  if (typeof end !== 'number' || after('low')) return [{ where: meets }];
  const start = () => printer.bind(earliestStart(end));
  return [
    { where: () => `${row}.low >= ${start()} and ${meets()}` },
    { index: 'search_span_by_end', where: () => `${isWide(row)} and ${row}.low + 0 < ${start()} and ${meets()}` },
  ];
}

function waysTo(printer: Printer, row: string, table: string, clause: Clause): Way[] {
  if (table === 'search_span') return waysToSpans(printer, row, clause);
  if (table === 'search_link' || printer.engine === 'sqlite') return [{ where: () => printer.seek(row, clause) }];
  return [
    { where: () => `${SHORT_TERM} and ${printer.seek(row, clause, 'whole')}` },
    { where: () => `not (${SHORT_TERM}) and ${printer.seek(row, clause)}` },
  ];
}

/**
 * Selects that together give `columns` of each row that meets the selection. A row may meet several clauses.
 * `more` prints further conditions on a row, and `ending` what follows them.
 */
export function seeks(
  printer: Printer,
  { fields, clauses }: Selection,
  columns: string,
  more: (row: string) => string[] = () => [],
  ending = (): string => '',
): string[] {
  const [table, row] = [TABLE_OF[fields[0].kind], printer.alias()];
  return clauses
    .flatMap((clause) => waysTo(printer, row, table, clause))
    .map(({ index, where }) => {
      // SQLite has no statistics to choose between two indexes by.
      const through = index && printer.engine === 'sqlite' ? ` indexed by ${index}` : '';
      const tests = and([fieldIn(row, fields), where(), ...more(row)]);
      return `select ${columns} from ${table} ${row}${through} where ${tests}${ending()}`;
    });
}

/** The selection with any system and case. Every index entry of its terms passes, so reading the first few is quick. */
export const byValueAlone = (selection: Selection): Selection => ({
  ...selection,
  clauses: selection.clauses.map((clause) => clause.filter(({ column }) => column === 'value')),
});

/** A select of `count` keys above `after` that have any of the listed terms. */
function keysOf(printer: Printer, { fields, clauses }: Selection, count: number, after: number, order: string): string {
  const terms = fields.flatMap((field) =>
    clauses.flatMap((clause) =>
      (listedIn(clause, 'value') ?? []).map((value): Selection => {
        const own = [oneOf('value', [value]), ...clause.filter(({ column }) => column !== 'value')];
        return { op: 'value', fields: [field], clauses: [own] };
      }),
    ),
  );
  const later = (row: string) => [`${row}.key > ${printer.bind(after)}`];
  const ending = () => ` ${order} ${printer.limit(count)}`;
  // The first keys of them all are among the first keys of each.
  const lists = terms.flatMap((term) => seeks(printer, term, 'distinct key', later, ending));
  const merged = union(lists.map((list) => `select key from (${list}) k`));
  return lists.length === 1 && lists[0] ? lists[0] : `select distinct key from (${merged}) k${ending()}`;
}

/** The first of those keys, in order. */
export const firstKeys = (printer: Printer, selection: Selection, count: number, after: number): string =>
  keysOf(printer, selection, count, after, 'order by key');

/** Any of them. Asking for an order makes PostgreSQL stop early, and makes SQLite half as slow again. */
export const someKeys = (printer: Printer, selection: Selection, count: number): string =>
  keysOf(printer, selection, count, 0, printer.engine === 'postgres' ? 'order by key' : '');
