/** For what no index can answer: reading the matches of a search one by one. */
import { timedOut } from '../../db/database.ts';
import { eachPaced } from '../../fhir/entries.ts';
import type { Resource } from '../../fhir/resource.ts';
import { fitting } from '../texts.ts';
import { readTexts, type SearchContext, selectPage } from './context.ts';
import { plan, type Wanted } from './plan.ts';

const BATCH_ROWS = 1000;

/** Visits each match, a page's worth of text at a time and within `limits.search_seconds`. */
export async function eachMatch(
  context: SearchContext,
  wanted: Wanted,
  visit: (key: number, resource: Resource) => void,
): Promise<void> {
  const { pageBytes, searchSeconds } = context;
  const deadline = performance.now() + searchSeconds * 1000;
  const found = await plan(context, { ...wanted, sort: [] });
  for (let after: number[] | undefined; ; ) {
    const rows = await selectPage(context, found, BATCH_ROWS, after);
    const kept = fitting(rows, BATCH_ROWS, pageBytes);
    // Each batch is dropped before the next is read, so they do not add up in the request's memory.
    await eachPaced(await readTexts({ ...context, memory: undefined }, kept), ({ key, json }) =>
      visit(key, JSON.parse(json.toString())),
    );
    if (kept.length === rows.length && rows.length < BATCH_ROWS) return;
    if (performance.now() > deadline) throw timedOut(searchSeconds * 1000);
    after = kept.slice(-1).map(({ key }) => key);
  }
}
