/** A filter as an SQL condition on one resource. This alone decides what matches; drivers only find candidates. */
import type { Comparison } from '../../fhir/search/clauses.ts';
import { allOf, type Filter, type Join, type Selection } from '../../fhir/search/filter.ts';
import { columnOf } from '../../fhir/search/parameters.ts';
import { and, exists, fieldIn, type Lookup, or, type Printer, rowsOf, typeIn } from './printer.ts';
import { linkTest, routesBack, routesForward } from './routes.ts';
import { listedCount } from './seek.ts';
import { SHORT_TERM, TABLE_OF } from './tables.ts';

/** The resource under test. A contained one has no `row` in the `resource` table. */
export interface Subject {
  key: string;
  row?: string;
  types: readonly string[];
}

/** The clauses of `_id` or `_lastUpdated`, on a row of `resource`. */
export function columnTest(printer: Printer, row: string, { fields, clauses }: Selection): string {
  const compare = (comparison: Comparison) =>
    comparison.column === 'label' ? 'false' : printer.compare(`${row}.${columnOf(fields[0])}`, comparison);
  return or(clauses.map((clause) => and(clause.map(compare))));
}

/** The clauses of a selection, on a row of its index table. */
export function rowTest(printer: Printer, row: string, { clauses }: Selection): string {
  return or(clauses.map((clause) => and(clause.map((each) => printer.compare(`${row}.${each.column}`, each)))));
}

/** Looks for one term among its own entries, which fill far fewer pages than their resources' rows do. */
function hasTerm(printer: Printer, selection: Selection, key: string): string {
  const row = printer.alias();
  const [field, own] = [fieldIn(row, selection.fields), `${row}.key = ${key}`];
  if (printer.engine === 'sqlite') {
    const tests = [field, own, rowTest(printer, row, selection)];
    return exists(`search_term ${row} indexed by search_term_by_value`, and(tests));
  }
  const [clause = []] = selection.clauses;
  const short = exists(`search_term ${row}`, and([field, SHORT_TERM, printer.seek(row, clause, 'whole'), own]));
  // Whether the field has any long term is asked once for the statement, and it hardly ever has.
  const anyLong = exists(`search_term ${row}`, and([field, `not (${SHORT_TERM})`]));
  return or([short, and([anyLong, hasRow(printer, selection, key)])]);
}

function hasRow(printer: Printer, selection: Selection, key: string, also?: (row: string) => string[]): string {
  const row = printer.alias();
  const tests = [rowsOf(row, key, selection.fields), rowTest(printer, row, selection), ...(also?.(row) ?? [])];
  return exists(`${TABLE_OF[selection.fields[0].kind]} ${row}`, and(tests));
}

function hasValue(printer: Printer, selection: Selection, key: string): string {
  const isOneTerm = TABLE_OF[selection.fields[0].kind] === 'search_term' && listedCount(selection) === 1;
  return (isOneTerm && selection.clauses.length === 1 ? hasTerm : hasRow)(printer, selection, key);
}

function hasItem(printer: Printer, [first, ...others]: readonly Selection[], key: string): string {
  if (!first) return 'false';
  return hasRow(printer, first, key, (row) =>
    others.map((other) => hasRow(printer, other, key, (otherRow) => [`${otherRow}.item = ${row}.item`])),
  );
}

function followsChain(printer: Printer, chain: Join, subject: Subject): string {
  const { types, filter, visible } = chain;
  const [link, target] = [printer.alias(), printer.alias()];
  const own = `${rowsOf(link, subject.key, chain.link.fields)} and ${linkTest(printer, link, chain.link)}`;
  const links: Lookup = ['search_link', link, own];
  const stored = routesForward(printer, chain, link, target).map((route) =>
    exists(
      printer.from([links, ...route]),
      condition(printer, allOf([filter, visible]), { key: `${target}.key`, row: target, types }),
    ),
  );
  const isInside = `${link}.inside + 0 is not null and ${typeIn(`${link}.type`, types)}`;
  const inside = exists(
    printer.from([links]),
    `${isInside} and ${condition(printer, filter, { key: `${link}.inside`, types })}`,
  );
  return or([...stored, inside]);
}

function isReferredTo(printer: Printer, { link, types, filter, visible }: Join, subject: Subject): string {
  if (subject.row === undefined) return 'false';
  const [row, source] = [printer.alias(), printer.alias()];
  const resource: Lookup = ['resource', source, `${source}.key = ${row}.key`];
  const routes = routesBack(printer, { link, types: subject.types }, subject.row, row);
  return or(
    routes.map((route) =>
      exists(
        printer.from([...route, resource]),
        condition(printer, allOf([filter, visible]), { key: `${source}.key`, row: source, types }),
      ),
    ),
  );
}

/** Whether `condition` reads the subject's row in `resource`, and not only its key. */
export function readsRow(filter: Filter): boolean {
  if ('filters' in filter) return filter.filters.some(readsRow);
  if (filter.op === 'not') return readsRow(filter.filter);
  if (filter.op === 'value') return columnOf(filter.fields[0]) !== undefined;
  return filter.op === 'type' || filter.op === 'has';
}

export function condition(printer: Printer, filter: Filter, subject: Subject): string {
  switch (filter.op) {
    case 'and':
      return and(filter.filters.map((part) => condition(printer, part, subject)));
    case 'or':
      return or(filter.filters.map((part) => condition(printer, part, subject)));
    case 'not':
      return `not (${condition(printer, filter.filter, subject)})`;
    case 'type':
      return subject.row === undefined ? 'false' : typeIn(`${subject.row}.type || ''`, filter.types);
    case 'value':
      if (columnOf(filter.fields[0]) === undefined) return hasValue(printer, filter, subject.key);
      return subject.row === undefined ? 'false' : columnTest(printer, subject.row, filter);
    case 'item':
      return hasItem(printer, filter.parts, subject.key);
    case 'chain':
      return followsChain(printer, filter, subject);
    case 'has':
      return isReferredTo(printer, filter, subject);
  }
}
