import type { Search } from '../../fhir/search/search.ts';
import { fitting } from '../texts.ts';
import { readTexts, type SearchContext, select, selectPage } from './context.ts';
import { type Position, readCursor, writeCursor } from './order.ts';
import { countQuery, type PageRow, type Plan, type Row } from './query.ts';

/** Unless a total is asked for, matches are counted no further than this. */
const COUNTED = 10_000;

export interface Page {
  rows: Row[];
  total?: number;
  next?: string;
}

type Paging = Pick<Search, 'count' | 'cursor' | 'total' | 'offset'>;

/** Reads a page by any plan. */
type Read = (plan: Plan) => Promise<PageRow[]>;

async function tryShortcut({ shortcut }: Plan, read: Read, limit: number): Promise<PageRow[] | undefined> {
  const rows = shortcut && ((await tryShortcut(shortcut, read, limit)) ?? (await read(shortcut)));
  return rows?.length === limit ? rows : undefined;
}

async function readRows(
  context: SearchContext,
  plan: Plan,
  limit: number,
  position?: Position,
  offset = 0,
): Promise<PageRow[]> {
  const read: Read = (by) => selectPage(context, by, limit, position, offset);
  // Later pages go on along a walk, so that together they read it once.
  if (!plan.shortcut || (plan.walk && position && !plan.shortcut.quick)) return read(plan);
  const rows = await tryShortcut(plan, read, limit);
  return rows ?? read((await plan.thorough?.()) ?? plan);
}

async function countBy(context: SearchContext, plan: Plan, limit?: number, afterKey?: number): Promise<number> {
  const query = countQuery(context.reader.engine, plan, limit, afterKey);
  const [row] = await select<{ count: number }>(context, query, plan.quick);
  return Math.min(row?.count ?? 0, limit ?? Number.POSITIVE_INFINITY);
}

/** How many matches there are, but perhaps no more than `limit`. `first` are the first matches in the plan's order, if they are known. */
export async function countMatches(
  context: SearchContext,
  plan: Plan,
  limit?: number,
  first: readonly Row[] = [],
): Promise<number> {
  const last = first.at(-1);
  if (last && plan.driver && !plan.thorough && plan.order.length === 0) {
    return first.length + (await countBy(context, plan, limit, last.key));
  }
  const sample = limit === undefined ? undefined : await plan.sample?.(limit);
  if (sample && (await countBy(context, sample, limit)) === limit) return limit;
  return countBy(context, (await plan.thorough?.(limit)) ?? plan, limit);
}

async function totalOf(
  context: SearchContext,
  plan: Plan,
  { total }: Paging,
  first?: readonly Row[],
): Promise<number | undefined> {
  if (total !== undefined) return countMatches(context, plan, undefined, first);
  // The newest few were read without visiting the others. Counting those would cost more than the page did.
  if (plan.walk && plan.order.length > 0) return undefined;
  const counted = await countMatches(context, plan, COUNTED + 1, first);
  return counted > COUNTED ? undefined : counted;
}

/** One page of a plan's matches, with the total if it is asked for or cheap. */
export async function readPage(context: SearchContext, plan: Plan, paging: Paging): Promise<Page> {
  const { count, cursor } = paging;
  if (count === 0) return { rows: [], total: paging.total === 'none' ? undefined : await countMatches(context, plan) };
  const position = cursor === undefined ? undefined : readCursor(cursor, plan.order);
  // A cursor is already past the offset.
  const offset = position ? 0 : paging.offset;
  const early = plan.overflows && paging.total !== 'none' ? totalOf(context, plan, paging) : undefined;
  // Its failure is met below, unless the page fails first.
  early?.catch(() => {});
  const found = await readRows(context, plan, count + 1, position, offset);
  const kept = fitting(found, count, context.pageBytes);
  const last = found.length > kept.length ? kept.at(-1) : undefined;
  const rows = await readTexts(context, kept);
  const next = last && writeCursor([...last.more, last.key]);
  if (paging.total === 'none') return { rows, next };
  if (early || position || offset) return { rows, next, total: await (early ?? totalOf(context, plan, paging)) };
  return { rows, next, total: last ? await totalOf(context, plan, paging, rows) : rows.length };
}
