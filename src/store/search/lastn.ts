import type { Guard } from '../../fhir/backend.ts';
import { invalid } from '../../fhir/outcome.ts';
import type { OperationRequest } from '../../fhir/request.ts';
import type { SearchResponse } from '../../fhir/response.ts';
import { warnOfIgnored } from '../../fhir/search/ignored.ts';
import { latestOf, parseLastN, type Sighting, sightingOf } from '../../fhir/search/lastn.ts';
import type { SearchOptions } from '../../fhir/search/search.ts';
import { fitting } from '../texts.ts';
import { readTexts, type SearchContext, selectPage, trimmed } from './context.ts';
import { wantedBy, withIncludes } from './index.ts';
import { plan } from './plan.ts';
import { eachMatch } from './scan.ts';

/** One page of `Observation/$lastn`. Its cursor counts the results before the page. */
export async function runLastN(
  context: SearchContext,
  request: OperationRequest,
  options: SearchOptions,
  guard?: Guard,
): Promise<SearchResponse> {
  const { search, max } = parseLastN(request, options);
  const { count, cursor = String(search.offset ?? 0), subset } = search;
  if (!/^\d+$/.test(cursor)) throw invalid('_cursor does not belong to this search. Follow the next link as it is');
  const wanted = await wantedBy(context, search, guard);
  const sightings: Sighting[] = [];
  await eachMatch(context, wanted, (key, resource) => sightings.push(sightingOf(key, resource, context.baseUrl)));
  const all = latestOf(sightings, max);

  const start = Number(cursor);
  const among = all.slice(start, start + count);
  const listed = await selectPage(context, { ...(await plan(context, { ...wanted, among })), quick: false }, count + 1);
  const found = new Map(listed.map((row) => [row.key, row]));
  const kept = fitting(
    among.flatMap((key) => found.get(key) ?? []),
    count,
    context.pageBytes,
  );
  const end = start + (kept.length < found.size ? among.indexOf(kept.at(-1)?.key ?? 0) + 1 : count);
  const rows = await readTexts(context, kept);
  const shown = rows.map((row) => trimmed(row, subset));
  const total = search.total === 'none' ? undefined : all.length;
  const next = count > 0 && end < all.length ? String(end) : undefined;
  const page = await withIncludes(context, search, { rows: shown, total, next }, guard);
  return warnOfIgnored(page, search);
}
