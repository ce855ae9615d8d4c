/** `_include` and `_revinclude`. */

import { parseJson } from '../../fhir/json.ts';
import type { Issue } from '../../fhir/outcome.ts';
import type { Resource } from '../../fhir/resource.ts';
import { allParametersOf, findAnyParameter } from '../../fhir/search/custom.ts';
import { selectAll, type Visible, visibleFilter } from '../../fhir/search/filter.ts';
import { matchesRestriction } from '../../fhir/search/match.ts';
import { type Parameter, SEARCHED_TYPES } from '../../fhir/search/parameters.ts';
import type { Include } from '../../fhir/search/search.ts';
import { readLatest, readReplaced } from '../rows.ts';
import { readTexts, type SearchContext, select, selectPage, whenIndexed } from './context.ts';
import { type Driver, keysDriver, RANK, withKeys } from './driver.ts';
import { and, Printer, rowsOf, union } from './printer.ts';
import type { PageRow, Row } from './query.ts';
import { type Hop, linkTest, referredTo, referrers } from './routes.ts';

/** The most included resources on one page. */
const MAX_INCLUDES = 10_000;

/** Following the references of so few resources is quick. */
const QUICK_FRONTIER = 200;

/** Reading so many resources that refer to others is quick, and so is making so many lookups to find them. */
const QUICK_REFERRERS = 1000;

/** Most includes find fewer than this, and then get their texts with the first statement. */
const FEW_INCLUDES = 250;

/** `isReplaced` marks an earlier version. Its references are not indexed, so nothing is followed from it. */
type Included = PageRow & { isReplaced?: boolean };

/** What one step of one include works with. */
interface Step {
  context: SearchContext;
  visible: Visible | undefined;
  from: readonly PageRow[];
}

/** The hops along these parameters, to `types` or to any type that they may point to. */
export function hopsOf(parameters: readonly Parameter[], types: readonly string[]): Hop[] {
  const sources = parameters.flatMap((parameter) => parameter.sources);
  // A field that one parameter reads whole needs no second visit for another that wants one type from it.
  const whole = new Set(sources.filter(({ target }) => !target).map(({ field }) => field));
  const needed = sources.filter(({ field, target }) => !target || (!whole.has(field) && types.includes(target)));
  return selectAll(needed).map((link) => ({ link, types }));
}

function parametersNamed({ context: { baseUrl } }: Step, type: string, { parameter }: Include): Parameter[] {
  const named =
    parameter === '*' ? allParametersOf(type, baseUrl) : [findAnyParameter(type, parameter, baseUrl) ?? []].flat();
  return named.filter((each) => each.type === 'reference');
}

export const typesOf = (rows: readonly { type: string }[]): string[] =>
  [...new Set(rows.map(({ type }) => type))].sort();

const keyList = (printer: Printer, rows: readonly PageRow[]): string => printer.keyList(rows.map(({ key }) => key));

async function load(
  { context, visible }: Step,
  types: readonly string[],
  print: Driver['print'],
  quick: boolean,
  expected = FEW_INCLUDES,
): Promise<Included[]> {
  const plan = {
    types,
    filter: visibleFilter(types, visible),
    order: [],
    quick,
    driver: { rank: RANK.chain, exact: true, print },
  };
  await whenIndexed(context, () => [plan.filter]);
  const first = await selectPage(context, plan, expected);
  const last = first[expected - 1];
  return last ? first.concat(await selectPage(context, plan, MAX_INCLUDES + 1 - expected, [last.key])) : first;
}

/** The versions that versioned references name. Each is checked by its own content, as a vread is. */
async function loadVersions({ context, visible, from }: Step, hops: readonly Hop[]): Promise<Included[]> {
  const printer = new Printer(context.reader.engine);
  const selects = hops.map(({ link }) => {
    const named = and([rowsOf('l', 'k.key', link.fields), "l.version <> ''", linkTest(printer, 'l', link)]);
    return `select l.type, l.value, l.version from (${keyList(printer, from)}) k ${printer.join([['search_link', 'l', named]])}`;
  });
  const sql = `select distinct * from (${union(selects)}) named order by 1, 2, 3 ${printer.limit(MAX_INCLUDES)}`;
  const named = await select<Record<'type' | 'value' | 'version', string>>(
    context,
    { sql, params: printer.params },
    from.length <= QUICK_FRONTIER,
  );
  const rows: Included[] = [];
  let held = 0;
  for (const { type, value, version } of named) {
    if (!hops[0]?.types.includes(type) || !/^\d{1,9}$/.test(version)) continue;
    const latest = await readLatest(context.reader, type, value);
    const row =
      !latest || latest.version === Number(version)
        ? latest
        : await readReplaced(context.reader, latest.key, Number(version));
    if (!row?.json || !matchesRestriction(parseJson(row.json) as Resource, visible?.(type) ?? 'all')) continue;
    const size = Buffer.byteLength(row.json);
    held += size;
    const json = held > context.pageBytes ? null : Buffer.from(row.json);
    rows.push({ ...row, size, json, more: [], isReplaced: row !== latest });
  }
  return rows;
}

async function includeForward(step: Step, include: Include): Promise<Included[]> {
  const from = step.from.filter(({ type }) => include.source === '*' || include.source === type);
  const parameters = typesOf(from).flatMap((type) => parametersNamed(step, type, include));
  const types = include.target ? [include.target] : [...new Set(parameters.flatMap(({ targets }) => targets))];
  const hops = hopsOf(parameters, types);
  if (hops.length === 0 || types.length === 0) return [];
  await whenIndexed(step.context, () => hops.map(({ link }) => link));
  const print = (printer: Printer) =>
    withKeys(printer, keyList(printer, from), (keys) => [
      `select key from (${union(hops.flatMap((hop) => referredTo(printer, hop, keys)))}) named where version = ''`,
    ]);
  const current = await load(step, types, print, from.length <= QUICK_FRONTIER);
  return [...current, ...(await loadVersions({ ...step, from }, hops))];
}

/** The keys that `print` selects, unless there are too many for a quick statement. */
async function fewKeys(context: SearchContext, print: Driver['print']): Promise<number[] | undefined> {
  const printer = new Printer(context.reader.engine);
  const some = `select key from (${print(printer)}) k ${printer.limit(QUICK_REFERRERS)}`;
  const sql = `select string_agg(cast(key as text), ',') as keys from (${some}) k`;
  const [row] = await select<{ keys: string | null }>(context, { sql, params: printer.params }, true);
  const keys: number[] = JSON.parse(`[${row?.keys ?? ''}]`);
  return keys.length < QUICK_REFERRERS ? keys : undefined;
}

async function includeReverse(step: Step, include: Include): Promise<Included[]> {
  const from = step.from.filter(({ type }) => include.target === undefined || include.target === type);
  const types = typesOf(from);
  const pointingHere = (source: string) =>
    parametersNamed(step, source, include).filter(({ targets }) => targets.some((target) => types.includes(target)));
  const sources = (include.source === '*' ? SEARCHED_TYPES : [include.source]).filter(
    (type) => pointingHere(type).length > 0,
  );
  const hops = hopsOf(sources.flatMap(pointingHere), types);
  if (hops.length === 0) return [];
  await whenIndexed(step.context, () => hops.map(({ link }) => link));
  const print = (printer: Printer) =>
    withKeys(printer, keyList(printer, from), (keys) => hops.flatMap((hop) => referrers(printer, hop, keys)));
  // A statement that is not quick is planned anew on PostgreSQL, and on SQLite its texts come from another process.
  const mayBeQuick = from.length * hops.length <= QUICK_REFERRERS;
  const keys = mayBeQuick ? await fewKeys(step.context, print) : undefined;
  if (!keys) return load(step, sources, print, false, QUICK_REFERRERS);
  return keys.length === 0 ? [] : load(step, sources, keysDriver(keys).print, true, keys.length + 1);
}

const cutShort = (diagnostics: string): Issue => ({ severity: 'warning', code: 'too-costly', diagnostics });

/** The included resources of one page. They get as many bytes as its matches do, and one more resource of any size. */
class Gathered {
  readonly rows: Included[] = [];
  /** Whether any was left out for its size. */
  overflowed = false;
  #room: number;
  #hasSpare = true;

  constructor(bytes: number) {
    this.#room = bytes;
  }

  add(row: Included): void {
    if (row.size <= this.#room) this.#room -= row.size;
    else if (this.#hasSpare) this.#hasSpare = false;
    else {
      this.overflowed = true;
      return;
    }
    this.rows.push(row);
  }
}

/** Gathers each resource once, and gives a warning if the depth or the number of includes stopped it. */
async function follow(start: Step, includes: readonly Include[], gathered: Gathered): Promise<Issue | undefined> {
  const { context, visible } = start;
  const { rows } = gathered;
  const identity = ({ key, version, isReplaced }: Included) => (isReplaced ? `${key}/${version}` : key);
  const seen = new Set(start.from.map(identity));
  for (let depth = 0, { from } = start; from.length > 0; depth++) {
    const reached = rows.length;
    for (const include of includes.filter(({ iterate }) => iterate || depth === 0)) {
      const found = await (include.reverse ? includeReverse : includeForward)({ context, visible, from }, include);
      for (const row of found) {
        if (seen.has(identity(row))) continue;
        if (depth >= context.includeDepth) {
          return cutShort(`Includes were followed for only ${depth} steps (limits.include_depth)`);
        }
        seen.add(identity(row));
        gathered.add(row);
      }
      if (rows.length > MAX_INCLUDES || found.length > MAX_INCLUDES) {
        return cutShort(`A page includes at most ${MAX_INCLUDES} resources. Ask for a smaller _count`);
      }
    }
    if (!includes.some(({ iterate }) => iterate)) break;
    from = rows.slice(reached).filter(({ isReplaced }) => !isReplaced);
  }
  return undefined;
}

const TOO_LARGE =
  'Some included resources were left out, since they are too large for one page (limits.buffered_mb). Ask for a smaller _count, or search for them by themselves';

/** What the includes add to a page of matches, with a warning for each limit that left any out. */
export async function readIncludes(
  context: SearchContext,
  includes: readonly Include[],
  matches: readonly Row[],
  visible: Visible | undefined,
): Promise<{ rows: Row[]; issues?: Issue[] }> {
  const gathered = new Gathered(context.pageBytes);
  const stopped = await follow({ context, visible, from: matches }, includes, gathered);
  const issues = [...(stopped ? [stopped] : []), ...(gathered.overflowed ? [cutShort(TOO_LARGE)] : [])];
  const rows = await readTexts(context, gathered.rows.slice(0, MAX_INCLUDES));
  return issues.length > 0 ? { rows, issues } : { rows };
}
