import type { SearchRequest } from '../fhir/request.ts';
import type { SearchResponse } from '../fhir/response.ts';
import { warnOfIgnored } from '../fhir/search/ignored.ts';
import type { Search } from '../fhir/search/search.ts';
import { ask, bindingOf, type Context } from './context.ts';
import { admitSearch, patientsInFocus } from './policy/search-rules.ts';
import { checkedSearch } from './upstream/search.ts';

/** An upstream is searched for a panel's patients in groups, so a place in that search holds only for the same panel. */
function groupingOf({ appliesGuard, policy }: Context, search: Search): string {
  if (appliesGuard || policy.panels.size === 0 || search.type === 'Patient' || patientsInFocus(search)) return '';
  return [...policy.panels.values()]
    .map(({ digest }) => digest)
    .sort()
    .join();
}

function pagingOf(context: Context, search: Search): string {
  const { type, types, compartment } = search;
  const grouping = groupingOf(context, search);
  return bindingOf(context, `search ${type ?? types.join()} ${compartment?.type}/${compartment?.id}${grouping}`);
}

/** The search that the backend is to run: admitted, and with its cursor opened. */
export function openSearch(context: Context, { search }: SearchRequest): Search {
  const admitted = admitSearch(context, search);
  if (search.cursor === undefined) return admitted;
  return { ...admitted, cursor: context.cursors.open(search.cursor, pagingOf(context, search)) };
}

/** The page as the caller gets it: with a sealed cursor, and a warning for each parameter that was not applied. */
export function sealPage(context: Context, { search }: SearchRequest, found: SearchResponse): SearchResponse {
  const isRelayed = !context.appliesGuard && context.policy.searchesEverything && search.type !== 'App';
  const page = warnOfIgnored(found, search, isRelayed);
  return page.next === undefined ? page : { ...page, next: context.cursors.seal(page.next, pagingOf(context, search)) };
}

export async function search(context: Context, request: SearchRequest): Promise<SearchResponse> {
  const search = openSearch(context, request);
  const page = context.appliesGuard
    ? ask(context, { kind: 'search', search }, 'searchset')
    : checkedSearch(context, search);
  return sealPage(context, request, await page);
}
