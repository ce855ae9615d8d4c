/** Statements over the resources that pass a filter. */
import type { Engine, Statement } from '../../db/database.ts';
import type { Field } from '../../fhir/search/field.ts';
import type { Filter, Selection } from '../../fhir/search/filter.ts';
import type { PackedRow } from '../packed.ts';
import { shareOf, sizedText } from '../texts.ts';
import { condition, rowTest } from './condition.ts';
import { type Driver, passingKeys } from './driver.ts';
import { after, type Ordering, type Position } from './order.ts';
import { and, exists, fieldIn, type Lookup, Printer, rowsOf, typeIn, union } from './printer.ts';
import { firstKeys, seeks, signatureTests } from './seek.ts';
import { partsOf } from './simplify.ts';
import { TABLE_OF } from './tables.ts';

/** How to find the resources of `types` that pass a filter. With no place to start from, the types are scanned. */
export interface Plan {
  types: readonly string[];
  /**
   * Values whose index entries are already in the order wanted, so that the page ends the walk.
   * Without a `reach`, it is one value of one field.
   */
  walk?: Selection;
  /** A field whose whole index is read in the order wanted. It misses the resources with no value, which come last. */
  along?: Field;
  /** How many entries of `walk` or `along` are read at most, besides a few for each match that is asked for. */
  reach?: number;
  driver?: Driver;
  /** A plan that may miss the later matches. When it fills a page, that page is this plan's too. */
  shortcut?: Plan;
  /** Whether there are surely too many matches for a page, so that they can be counted while it is read. */
  overflows?: boolean;
  /** The best plan for reading every match, or any `enough` of them. */
  thorough?(enough?: number): Promise<Plan>;
  /** A plan for some of the matches, to be tried first when `enough` of them will do. */
  sample?(enough: number): Promise<Plan | undefined>;
  /** What is left to test of each candidate. */
  filter: Filter;
  order: readonly Ordering[];
  /** Whether it is sure to be quick, and so may run where it would hold up other requests. */
  quick: boolean;
}

/** A current resource in a page. Its `json` is null if it is large, and so was left in the database. */
export type PageRow = PackedRow & { size: number };

export type Row = PageRow & { json: Buffer };

/** The columns of `LABEL`. */
export type Label = Pick<PackedRow, 'key' | 'type' | 'id' | 'version' | 'updated'>;

export const LABEL = 'r.key, r.type, r.id, r.version, r.updated';
const SIZED = `${LABEL}, ${sizedText('r.json')}`;

interface Candidates {
  from: string;
  where: string;
  key: string;
  /** The column that has the sort's value, when the candidates come in its order. */
  sortedBy?: string;
}

const BY_KEY: Lookup = ['resource', 'r', 'r.key = d.key'];

/** For more types than this, reading the table in order beats merging the index entries of each. */
const FEW_TYPES = 20;

/** Within a `reach`, this many entries are read for each match that is asked for. */
const ENTRIES_PER_MATCH = 4;

/** The part of the order that a page covers. */
interface Stretch {
  /** Undefined at the start. */
  position?: Position;
  matches: number;
}

/** Whether a resource may have several rows of this field. */
const mayRepeat = ({ paths }: Field): boolean =>
  paths.some(({ steps, type, custom }) => custom || type === 'CodeableConcept' || steps.some(({ repeats }) => repeats));

/** A resource may hold a value twice. Only its first row counts. */
function firstRowOnly(printer: Printer, walk: Selection): string[] {
  const [field] = walk.fields;
  if (!mayRepeat(field)) return [];
  const earlier = `${rowsOf('e', 'd.key', walk.fields)} and e.seq < d.seq and ${rowTest(printer, 'e', walk)}`;
  return [`not ${exists(`${TABLE_OF[field.kind]} e`, earlier)}`];
}

function walked(printer: Printer, walk: Selection, filter: Filter): Candidates {
  const isLink = walk.fields[0].kind === 'reference';
  const signed = (row: string) => (isLink ? signatureTests(printer, row, filter) : []);
  // PostgreSQL merges the entries of two indexes only if each is asked for in order.
  const ending = !isLink && printer.engine === 'postgres' ? ' order by key' : '';
  const lists = seeks(printer, walk, isLink ? 'key, seq, date' : 'key, seq', signed, () => ending);
  const entries = union(ending ? lists.map((list) => `(${list})`) : lists);
  const from = `(${entries}) d ${printer.join([BY_KEY])}`;
  return { from, where: and(firstRowOnly(printer, walk)), key: 'd.key', sortedBy: isLink ? 'd.date' : undefined };
}

/** A selection on entries that are read in order. Only its latest start is in a form that an engine can seek by. */
function spanTests(printer: Printer, row: string, selection: Selection): string[] {
  const starts = selection.clauses.map((clause) =>
    clause.find(({ column, op }) => column === 'low' && op.startsWith('<')),
  );
  const latest = starts.reduce((most, start) => Math.max(most, Number(start?.operand ?? Infinity)), -Infinity);
  const bound = Number.isFinite(latest) ? [`${row}.low <= ${printer.bind(latest)}`] : [];
  return [...bound, `coalesce(${rowTest(printer, row, selection)}, false)`];
}

/** The next entries of a field. Those that tie are put in order here, before anything is looked up for them. */
function nextSpans(printer: Printer, field: Field, plan: Plan, entries: number, position?: Position): string {
  const columns = ['n.low', 'n.key'].map((sql) => ({ sql, descending: plan.order[0]?.descending ?? false }));
  const own = partsOf(plan.filter).flatMap((part) =>
    part.op === 'value' && part.fields.every((each) => each === field) && !mayRepeat(field)
      ? spanTests(printer, 'n', part)
      : [],
  );
  const where = and([fieldIn('n', [field]), ...own, ...(position ? [after(printer, columns, position)] : [])]);
  return `(select key, seq, low from search_span n where ${where} order by ${orderBy(columns)} ${printer.limit(entries)})`;
}

/** Each resource is taken at the one of its values that it sorts by. */
function sortedAlong(printer: Printer, field: Field, descending: boolean, spans?: string): Candidates {
  const ahead = `e.low ${descending ? '>' : '<'} d.low or (e.low = d.low and e.seq < d.seq)`;
  const isFirst = `not ${exists('search_span e', `${rowsOf('e', 'd.key', [field])} and (${ahead})`)}`;
  const where = and([...(spans ? [] : [fieldIn('d', [field])]), ...(mayRepeat(field) ? [isFirst] : [])]);
  return { from: `${spans ?? 'search_span'} d ${printer.join([BY_KEY])}`, where, key: 'd.key', sortedBy: 'd.low' };
}

const orderBy = (columns: readonly { sql: string; descending: boolean }[]): string =>
  columns.map(({ sql, descending }) => (descending ? `${sql} desc` : sql)).join(', ');

function candidatesOf(printer: Printer, plan: Plan, stretch?: Stretch): Candidates {
  const { walk, along, reach, driver, filter, types, order } = plan;
  const entries = stretch && reach !== undefined && Math.ceil(reach + ENTRIES_PER_MATCH * stretch.matches);
  if (walk && entries) {
    const keys = firstKeys(printer, walk, entries, Number(stretch.position?.[0] ?? 0));
    return { from: `(${keys}) d ${printer.join([BY_KEY])}`, where: 'true', key: 'd.key' };
  }
  if (walk) return walked(printer, walk, filter);
  if (along) {
    const descending = order[0]?.descending ?? false;
    const spans = entries ? nextSpans(printer, along, plan, entries, stretch.position) : undefined;
    return sortedAlong(printer, along, descending, spans);
  }
  if (driver) return printer.resourcesAmong(driver.print(printer, filter));
  const inKeyOrder = stretch && order.length === 0;
  return {
    from: inKeyOrder && types.length > FEW_TYPES ? printer.resourcesByKey() : 'resource r',
    where: 'true',
    key: 'r.key',
  };
}

/** The `from` and `where` of the plan's matches, as `r`. */
function matchesOf(
  printer: Printer,
  plan: Plan,
  stretch?: Stretch,
): Pick<Candidates, 'key' | 'sortedBy'> & { sql: string } {
  const { types, filter } = plan;
  const { from, where, key, sortedBy } = candidatesOf(printer, plan, stretch);
  const passes = condition(printer, filter, { key, row: 'r', types });
  const sql = `from ${from} where ${where} and ${typeIn('r.type', types)} and r.json is not null and ${passes}`;
  return { sql, key, sortedBy };
}

/** Up to `limit` matches in the plan's order, each with its `s0`, `s1`… Together they hold at most `bytes` of text. */
export function pageQuery(
  engine: Engine,
  plan: Plan,
  limit: number,
  bytes: number,
  position?: Position,
  offset = 0,
): Statement {
  const printer = new Printer(engine);
  printer.bind(shareOf(bytes, limit));
  const { sql, key, sortedBy } = matchesOf(printer, plan, { position, matches: limit + offset });
  const sorted = plan.order.map(({ descending, print }) => ({ descending, sql: sortedBy ?? print(printer) }));
  const last = { sql: key, descending: sorted.at(-1)?.descending ?? false };
  const values = sorted.map((column, at) => `, ${column.sql} as s${at}`).join('');
  const resumed = position ? ` and ${after(printer, [...sorted, last], position)}` : '';
  const order = [...sorted.map((column, at) => ({ ...column, sql: `s${at}` })), last];
  return {
    sql: `select ${SIZED}${values} ${sql}${resumed} order by ${orderBy(order)} ${printer.limit(limit)}${offset > 0 ? ` offset cast(${printer.bind(offset)} as integer)` : ''}`,
    params: printer.params,
  };
}

/** Up to `limit` matches, in any order. */
export function anyQuery(engine: Engine, plan: Plan, columns: string, limit: number): Statement {
  const printer = new Printer(engine);
  return { sql: `select ${columns} ${matchesOf(printer, plan).sql} ${printer.limit(limit)}`, params: printer.params };
}

/** The number of matches as `count`. It may stop at `limit`. Only a plan with a driver can start `afterKey`. */
export function countQuery(engine: Engine, plan: Plan, limit?: number, afterKey?: number): Statement {
  const printer = new Printer(engine);
  const { driver, filter, types } = plan;
  const isListed = driver?.current && partsOf(filter).length === 0;
  if (isListed && driver.count && afterKey === undefined) {
    return { sql: `select ${driver.count(printer)} as count`, params: printer.params };
  }
  // SQLite takes half as long again to pass the keys through a subquery, which only a limit needs.
  if (isListed && limit === undefined && engine === 'sqlite') {
    const keys = `(${driver.print(printer)}) k where key + 0 > ${printer.bind(afterKey ?? 0)}`;
    return { sql: `select count(distinct key) as count from ${keys}`, params: printer.params };
  }
  const matches = driver
    ? passingKeys(printer, driver, filter, types, afterKey)
    : `select 1 as one ${matchesOf(printer, plan).sql}`;
  const rows = `${matches} ${limit === undefined ? '' : printer.limit(limit)}`;
  return { sql: `select count(*) as count from (${rows}) matched`, params: printer.params };
}
