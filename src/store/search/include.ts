/** `_include` and `_revinclude`. */
import { parseJson } from '../../fhir/json.ts';
import type { Issue } from '../../fhir/outcome.ts';
import type { Resource } from '../../fhir/resource.ts';
import { selectAll, type Visible, visibleFilter } from '../../fhir/search/filter.ts';
import { matchesRestriction } from '../../fhir/search/match.ts';
import { findParameter, type Parameter, referencesOf, SEARCHED_TYPES } from '../../fhir/search/parameters.ts';
import type { Include } from '../../fhir/search/search.ts';
import { readLatest, readReplaced } from '../rows.ts';
import { type SearchContext, select } from './context.ts';
import { type Driver, RANK, withKeys } from './driver.ts';
import { and, Printer, rowsOf, union } from './printer.ts';
import { pageQuery, type Row } from './query.ts';
import { type Hop, linkTest, referredTo, referrers } from './routes.ts';

/** The most included resources on one page. */
const MAX_INCLUDES = 10_000;

/** Following the references of so few resources is quick. */
const QUICK_FRONTIER = 200;

/** What one step of one include works with. */
interface Step {
  context: SearchContext;
  visible: Visible | undefined;
  from: readonly Row[];
}

/** The hops along these parameters, to `types` or to any type that they may point to. */
export function hopsOf(parameters: readonly Parameter[], types: readonly string[]): Hop[] {
  const sources = parameters.flatMap((parameter) => parameter.sources);
  // A field that one parameter reads whole needs no second visit for another that wants one type from it.
  const whole = new Set(sources.filter(({ target }) => !target).map(({ field }) => field));
  const needed = sources.filter(({ field, target }) => !target || (!whole.has(field) && types.includes(target)));
  return selectAll(needed).map((link) => ({ link, types }));
}

function parametersNamed(type: string, { parameter }: Include): Parameter[] {
  return parameter === '*' ? referencesOf(type) : [findParameter(type, parameter) ?? []].flat();
}

export const typesOf = (rows: readonly { type: string }[]): string[] =>
  [...new Set(rows.map(({ type }) => type))].sort();

const keyList = (printer: Printer, rows: readonly Row[]): string => printer.keyList(rows.map(({ key }) => key));

function load(
  { context, visible }: Step,
  types: readonly string[],
  print: Driver['print'],
  quick: boolean,
): Promise<Row[]> {
  const plan = {
    types,
    filter: visibleFilter(types, visible),
    order: [],
    quick,
    driver: { rank: RANK.chain, exact: true, print },
  };
  return select(context, pageQuery(context.reader.engine, plan, MAX_INCLUDES + 1), quick);
}

/** The versions that versioned references name. Each is checked by its own content, as a vread is. */
async function loadVersions({ context, visible, from }: Step, hops: readonly Hop[]): Promise<Row[]> {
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
  const rows: Row[] = [];
  for (const { type, value, version } of named) {
    if (!hops[0]?.types.includes(type) || !/^\d{1,9}$/.test(version)) continue;
    const latest = await readLatest(context.reader, type, value);
    const row =
      !latest || latest.version === Number(version)
        ? latest
        : await readReplaced(context.reader, latest.key, Number(version));
    if (!row?.json || !matchesRestriction(parseJson(row.json) as Resource, visible?.(type) ?? 'all')) continue;
    // Only the current version's references are indexed. No resource has the key 0, so nothing is followed from it.
    rows.push({ ...row, json: row.json, key: row === latest ? row.key : 0 });
  }
  return rows;
}

async function includeForward(step: Step, include: Include): Promise<Row[]> {
  const from = step.from.filter(({ type }) => include.source === '*' || include.source === type);
  const parameters = typesOf(from).flatMap((type) => parametersNamed(type, include));
  const types = include.target ? [include.target] : [...new Set(parameters.flatMap(({ targets }) => targets))];
  const hops = hopsOf(parameters, types);
  if (hops.length === 0 || types.length === 0) return [];
  const print = (printer: Printer) =>
    withKeys(printer, keyList(printer, from), (keys) => [
      `select key from (${union(hops.flatMap((hop) => referredTo(printer, hop, keys)))}) named where version = ''`,
    ]);
  const current = await load(step, types, print, from.length <= QUICK_FRONTIER);
  return [...current, ...(await loadVersions({ ...step, from }, hops))];
}

async function includeReverse(step: Step, include: Include): Promise<Row[]> {
  const from = step.from.filter(({ type }) => include.target === undefined || include.target === type);
  const types = typesOf(from);
  const pointingHere = (source: string) =>
    parametersNamed(source, include).filter(({ targets }) => targets.some((target) => types.includes(target)));
  const sources = (include.source === '*' ? SEARCHED_TYPES : [include.source]).filter(
    (type) => pointingHere(type).length > 0,
  );
  const hops = hopsOf(sources.flatMap(pointingHere), types);
  if (hops.length === 0) return [];
  const print = (printer: Printer) =>
    withKeys(printer, keyList(printer, from), (keys) => hops.flatMap((hop) => referrers(printer, hop, keys)));
  return load(step, sources, print, false);
}

const cutShort = (diagnostics: string): Issue[] => [{ severity: 'warning', code: 'too-costly', diagnostics }];

/** What the includes add to a page of matches, each resource once, with a warning if a limit left any out. */
export async function readIncludes(
  context: SearchContext,
  includes: readonly Include[],
  matches: readonly Row[],
  visible: Visible | undefined,
): Promise<{ rows: Row[]; issues?: Issue[] }> {
  const identity = ({ type, id, version }: Row) => `${type}/${id}/${version}`;
  const seen = new Set(matches.map(identity));
  const rows: Row[] = [];
  let from = matches;
  for (let depth = 0; from.length > 0; depth++) {
    const reached = rows.length;
    for (const include of includes.filter(({ iterate }) => iterate || depth === 0)) {
      const found = await (include.reverse ? includeReverse : includeForward)({ context, visible, from }, include);
      for (const row of found) {
        if (seen.has(identity(row))) continue;
        if (depth >= context.includeDepth) {
          return { rows, issues: cutShort(`Includes were followed for only ${depth} steps (limits.include_depth)`) };
        }
        seen.add(identity(row));
        rows.push(row);
      }
      if (rows.length > MAX_INCLUDES || found.length > MAX_INCLUDES) {
        const issues = cutShort(`A page includes at most ${MAX_INCLUDES} resources. Ask for a smaller _count`);
        return { rows: rows.slice(0, MAX_INCLUDES), issues };
      }
    }
    from = rows.slice(reached);
  }
  return { rows };
}
