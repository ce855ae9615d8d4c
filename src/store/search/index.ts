/** Searches of the built-in store. */

import type { Engine, Statement } from '../../db/database.ts';
import type { Guard, Restriction } from '../../fhir/backend.ts';
import { compartmentRestriction } from '../../fhir/compartment.ts';
import type { SearchResponse } from '../../fhir/response.ts';
import {
  allOf,
  byType,
  criteriaFilter,
  restrictionFilter,
  type Visible,
  visibleFilter,
} from '../../fhir/search/filter.ts';
import type { Search } from '../../fhir/search/search.ts';
import { matchesText } from '../../fhir/search/text.ts';
import type { Sized } from '../texts.ts';
import { condition } from './condition.ts';
import { type Found, type SearchContext, select, versionOf } from './context.ts';
import { readIncludes } from './include.ts';
import { type Page, readPage } from './page.ts';
import { plan, type Wanted } from './plan.ts';
import { Printer } from './printer.ts';
import { anyQuery, LABEL, type Label, pageQuery } from './query.ts';
import { eachMatch } from './scan.ts';
import { restrict } from './simplify.ts';

export type { Found, SearchContext } from './context.ts';
export { runEverything } from './everything.ts';

type Limits = Pick<Guard, 'visible'>;

export interface Scan {
  type: string;
  /** Every one must hold. */
  restrictions: readonly Restriction[];
  /** The key of the last resource of the batch before. */
  after?: number;
  limit: number;
}

const visibleTo = (guard: Limits | undefined): Visible | undefined => guard && ((type) => guard.visible(type));

/** The matches of a search, in no order. For `_text` and `_content`, it reads all that pass the other parameters. */
export async function wantedBy(context: SearchContext, search: Search, guard?: Limits): Promise<Wanted> {
  const { types, compartment, texts } = search;
  const visible = visibleTo(guard);
  let filter = criteriaFilter(search.criteria, types, visible);
  if (compartment) {
    const members = (type: string) =>
      restrictionFilter(compartmentRestriction(compartment, type, context.baseUrl), type);
    filter = restrict(filter, byType(types, members));
  }
  if (visible) filter = restrict(filter, visibleFilter(types, visible));
  if (!texts) return { types, filter };
  const among: number[] = [];
  await eachMatch(context, { types, filter }, (key, resource) => matchesText(resource, texts) && among.push(key));
  return { types, filter, among };
}

/** One page of a search, with its includes. */
export async function runSearch(context: SearchContext, search: Search, guard?: Limits): Promise<SearchResponse> {
  const { types, filter, among } = await wantedBy(context, search, guard);
  const sort = search.count === 0 ? undefined : search.sort;
  const page = await readPage(context, await plan(context, { types, filter, among, sort }), search);
  return withIncludes(context, search, page, guard);
}

export async function withIncludes(
  context: SearchContext,
  search: Search,
  { rows, total, next }: Page,
  guard?: Limits,
): Promise<SearchResponse> {
  const page: SearchResponse = { kind: 'searchset', matches: rows.map(versionOf), includes: [], total, next };
  if (search.includes.length === 0) return page;
  const included = await readIncludes(context, search.includes, rows, visibleTo(guard));
  return { ...page, includes: included.rows.map(versionOf), issues: included.issues };
}

/** Up to `limit` matches of a condition, without their text. */
export async function findMatches(
  context: SearchContext,
  search: Search,
  guard: Limits | undefined,
  limit: number,
): Promise<Omit<Found, 'json'>[]> {
  const found = await plan(context, await wantedBy(context, search, guard));
  const rows = await select<Label>(context, anyQuery(context.reader.engine, found, LABEL, limit), found.quick);
  return rows.map(({ key, type, id, version, updated }) => ({
    key,
    type,
    id,
    versionId: String(version),
    lastUpdated: updated,
  }));
}

/** The condition that the resource `r`, of this type, is within the restriction. */
export function passesSql(engine: Engine, type: string, restriction: Restriction): Required<Statement> {
  const printer = new Printer(engine);
  const sql = condition(printer, restrictionFilter(restriction, type), { key: 'r.key', row: 'r', types: [type] });
  return { sql, params: printer.params };
}

/** The next batch of a type's resources, in the order of their keys. Large texts are left in the database. */
export async function scanResources(context: SearchContext, scan: Scan): Promise<(Label & Sized)[]> {
  const { type, restrictions, after, limit } = scan;
  const filter = allOf(restrictions.map((restriction) => restrictionFilter(restriction, type)));
  const found = await plan(context, { types: [type], filter, sort: [] });
  const query = pageQuery(
    context.reader.engine,
    found,
    limit,
    context.pageBytes,
    after === undefined ? undefined : [after],
  );
  return select(context, query, false);
}
