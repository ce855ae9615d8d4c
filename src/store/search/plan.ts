/** Chooses where a search starts. The engines' planners cannot, since every parameter shares the same few tables. */
import type { Field } from '../../fhir/search/field.ts';
import { type Filter, type Selection, selectAll } from '../../fhir/search/filter.ts';
import { columnOf, findParameter, mainDateOf } from '../../fhir/search/parameters.ts';
import type { SortKey } from '../../fhir/search/search.ts';
import { type SearchContext, whenIndexed } from './context.ts';
import { ANCHORED, bestDriver, keysDriver, RANK } from './driver.ts';
import { type Ordering, orderingOf, sortSources } from './order.ts';
import type { Printer } from './printer.ts';
import type { Plan } from './query.ts';
import { byValueAlone, listedCount, listedIn, someKeys } from './seek.ts';
import { combined, exclusionsIn, FEW, firstOf, MAX_OPTIONS, type Option, Sizes, wholeTypes } from './sets.ts';
import { acrossTypes, partsOf } from './simplify.ts';
import { TABLE_OF } from './tables.ts';

/** The resources wanted. Without `sort`, any order will do. */
export interface Wanted {
  types: readonly string[];
  filter: Filter;
  sort?: readonly SortKey[];
  /** The keys of the only candidates, if they are already known. */
  among?: readonly number[];
}

type Ordered = Wanted & { order: readonly Ordering[] };

/** A driver with this many candidates is no better a start than a walk that can stop at the end of the page. */
const BROAD = 20_000;

/** So many values, in the parts that are tested of each candidate, still make a quick search. */
const QUICK_SIZE = 200;

/** Reading so many resources by their keys is quick. */
const QUICK_KEYS = 1000;

/** Merging the first entries of so many terms is quick. */
const QUICK_TERMS = 4;

/** The most terms whose entries are merged for a page. */
const MERGED_TERMS = 32;

/** The work of testing one candidate. Following a reference has no bound. */
function sizeOf(filter: Filter): number {
  const sum = (parts: readonly Filter[]) => parts.reduce((total, part) => total + sizeOf(part), 0);
  if ('filters' in filter) return sum(filter.filters);
  if (filter.op === 'item') return sum(filter.parts);
  if (filter.op === 'value')
    return filter.clauses.reduce((total, clause) => total + (listedIn(clause, 'value')?.length ?? 1), 0);
  if (filter.op === 'not') return sizeOf(filter.filter);
  return filter.op === 'type' ? 0 : Number.POSITIVE_INFINITY;
}

/** How many lists of index entries a part has, if each is in the order wanted: a term's are in the order of the keys. */
function orderedLists(part: Filter, { types, sort = [] }: Wanted): number | undefined {
  if (part.op !== 'value' || columnOf(part.fields[0]) !== undefined) return undefined;
  const { fields, clauses } = part;
  const lists = listedCount(part);
  if (lists > MERGED_TERMS) return undefined;
  if (fields[0].kind !== 'reference') return sort.length === 0 ? lists : undefined;
  // A link's entries are in the order of the main date.
  const [type = ''] = types;
  const newestFirst = sort.length === 1 && sort[0]?.descending && sort[0].parameter === mainDateOf(type)?.code;
  return newestFirst && lists === 1 && types.length === 1 && listedIn(clauses[0] ?? [], 'type')?.length === 1
    ? 1
    : undefined;
}

const canWalk = (part: Filter, wanted: Wanted): part is Selection => orderedLists(part, wanted) === 1;

function planFrom(wanted: Ordered, option?: Option): Plan {
  const { types, filter, order } = wanted;
  if (!option) return { types, filter, order, quick: false };
  const { part, driver } = option;
  const quick = driver.rank <= ANCHORED && sizeOf(filter) <= QUICK_SIZE;
  const rest = combined(option, [], filter).filter;
  return { types, filter: rest, order, quick, driver, walk: canWalk(part, wanted) ? part : undefined };
}

/** The `resource` table has an index for each of these orders, so a scan can stop at the end of the page. */
const scanIsInOrder = ({ sort = [] }: Wanted): boolean =>
  sort.every(({ parameter }) => parameter === '_lastUpdated' || parameter === '_id');

function optionsFor(wanted: Wanted): Option[] {
  const options: Option[] = [];
  for (const part of partsOf(wanted.filter)) {
    const driver = bestDriver(part, wanted.types);
    // Reading every value of a field is no better than a scan.
    if (driver && driver.rank < RANK.field) options.push({ part, driver });
  }
  return options.sort((a, b) => a.driver.rank - b.driver.rank).slice(0, MAX_OPTIONS);
}

/** The one field of dates or numbers that gives the order, if there is one. Its index is in that order. */
function sortedField({ types, sort = [] }: Wanted): Field | undefined {
  const [type = ''] = types;
  const [source, another] = findParameter(type, sort[0]?.parameter ?? '')?.sources ?? [];
  if (!source || another || sort.length > 1 || types.length > 1) return undefined;
  return TABLE_OF[source.field.kind] === 'search_span' && !columnOf(source.field) ? source.field : undefined;
}

/** The plan for when every driver has many candidates: matches are then likely to be near the start of the order. */
function broadPlan(wanted: Ordered, options: readonly Option[]): Plan {
  const walk = options.find(({ part }) => canWalk(part, wanted));
  const scan = wanted.sort !== undefined && scanIsInOrder(wanted) && sizeOf(wanted.filter) <= QUICK_SIZE;
  return planFrom(wanted, walk ?? (scan ? undefined : options[0]));
}

/** Reads at most `reach` index entries in the order wanted. */
function shortcutFor(wanted: Ordered, options: readonly Option[], reach: number): Plan | undefined {
  const along = sortedField(wanted);
  if (along) {
    const bounded = { ...planFrom(wanted), along, reach };
    // With nothing else to start from, reading on is better than giving up.
    return options.length > 0 ? bounded : { ...bounded, reach: undefined, shortcut: bounded };
  }
  const option = options.find(({ part }) => orderedLists(part, wanted));
  if (option?.part.op !== 'value' || wanted.order.length > 0) return undefined;
  if (option.part !== wanted.filter) return { ...planFrom(wanted, option), walk: option.part, reach };
  const quick = listedCount(option.part) <= QUICK_TERMS;
  return { ...planFrom(wanted), walk: byValueAlone(option.part), reach: 0, quick };
}

/** Whether the filter only lists terms, whose keys can be read in order and no further than is needed. */
const listsTerms = (filter: Filter, types: readonly string[]): filter is Selection =>
  orderedLists(filter, { types, filter }) !== undefined;

/** Starts from the fewest candidates, and combines them with the lists that are not much longer. */
async function thoroughPlan(wanted: Ordered, options: readonly Option[], sizes: Sizes, enough?: number): Promise<Plan> {
  const { types, filter } = wanted;
  const exclusions = exclusionsIn(filter, types);
  const planOf = (start: Option, others: readonly Option[]): Plan =>
    others.length > 0 ? { ...planFrom(wanted), ...combined(start, others, filter) } : planFrom(wanted, start);
  const [first] = options;
  if (!first) {
    const driver = bestDriver(filter, types);
    if (!driver && exclusions.length === 0) return planFrom(wanted);
    return planOf({ part: filter, driver: driver ?? wholeTypes(types) }, exclusions);
  }
  if (enough && first.driver.current && listsTerms(filter, types)) {
    const print = (printer: Printer) => someKeys(printer, filter, enough);
    const count = (printer: Printer) => `(select count(*) from (${print(printer)}) k)`;
    return { ...planFrom(wanted, first), driver: { ...first.driver, distinct: true, print, count } };
  }
  if (options.length + exclusions.length === 1) return planOf(first, []);
  const start = (await sizes.smallest(options, await sizes.long())) ?? first;
  return planOf(start, await sizes.worthListing(start, [...options, ...exclusions]));
}

/** Tests only the first candidates. Undefined if the thorough plan is as quick to find `enough` matches. */
async function samplePlan(
  wanted: Ordered,
  options: readonly Option[],
  sizes: Sizes,
  enough: number,
): Promise<Plan | undefined> {
  const { types, filter } = wanted;
  const [first] = options;
  const isScan = !first && !bestDriver(filter, types) && exclusionsIn(filter, types).length === 0;
  if (isScan || (first?.driver.current && listsTerms(filter, types))) return undefined;
  if (options.length > 1 && (await sizes.smallest(options, BROAD))) return undefined;
  const start = first ?? { part: filter, driver: wholeTypes(types) };
  const driver = firstOf(start.driver, Math.max(2 * enough, await sizes.long()));
  return { ...planFrom(wanted, start), driver };
}

export async function plan(context: SearchContext, asked: Wanted): Promise<Plan> {
  const { types, sort, among } = asked;
  const filter = types.length > 1 ? acrossTypes(asked.filter) : asked.filter;
  const keys = (sort ?? []).map((key) => ({ key, sources: sortSources(key, types, context.baseUrl) }));
  await whenIndexed(context, () => [filter, ...keys.flatMap(({ sources }) => selectAll(sources))]);
  const wanted = { types, filter, sort, order: keys.map(({ key, sources }) => orderingOf(key, sources)) };
  if (among) {
    const quick = among.length <= QUICK_KEYS && sizeOf(filter) <= QUICK_SIZE;
    return { ...planFrom(wanted), driver: keysDriver(among), quick };
  }
  const options = optionsFor(wanted);
  const [best] = options;
  if (best && best.driver.rank <= ANCHORED) return planFrom(wanted, best);
  const sizes = new Sizes(context);
  const broad = broadPlan(wanted, options);
  // A search that is sorted along a field is counted no further unless its shortcut fails.
  const ceiling = sortedField(wanted) ? FEW : BROAD;
  const isSettled = !best || (options.length === 1 && broad.driver && ceiling === BROAD);
  const smallest = isSettled ? undefined : await sizes.smallest(options, ceiling);
  const whole = smallest ? planFrom(wanted, smallest) : broad;
  if (smallest && sizes.areFew(smallest, options)) return whole;
  // Giving up on the shortcut then wastes only a part of what the thorough plan costs.
  const reach = smallest ? sizes.of(smallest) / 4 : isSettled ? FEW : (await sizes.long()) * 0.4;
  return {
    ...whole,
    shortcut: shortcutFor(wanted, smallest ? [smallest] : options, reach),
    overflows: !isSettled && !smallest && listsTerms(filter, types),
    thorough: (enough) => thoroughPlan(wanted, options, sizes, enough),
    sample: (enough) => samplePlan(wanted, options, sizes, enough),
  };
}
