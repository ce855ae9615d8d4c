/** A search on a backend that is not trusted to apply the grant. */
import { fhirError, type Issue } from '../../fhir/outcome.ts';
import { lengthOf, pageBytes } from '../../fhir/page-bytes.ts';
import type { ResourceVersion } from '../../fhir/resource.ts';
import type { SearchResponse } from '../../fhir/response.ts';
import type { Search } from '../../fhir/search/search.ts';
import { ask, type Context, contentOf, hasStatus } from '../context.ts';
import { allMatches } from '../lookup/pages.ts';
import { learnFound, learning } from '../lookup/targets.ts';
import type { Policy } from '../policy/policy.ts';
import { hasLimitedLinks, namesItsTypes } from '../policy/search-rules.ts';
import { followLinks, markOf, placeAfter } from './chains.ts';
import { linkedIncludes } from './includes.ts';
import type { Step } from './narrowing.ts';
import { stepsOf } from './provenance.ts';

/** After this many pages with nothing to show, the caller gets an empty page and its `next` link. */
const MOST_EMPTY_PAGES = 20;

const emptyPage = (): SearchResponse => ({ kind: 'searchset', matches: [], includes: [] });

export const isVisible = (policy: Policy, version: ResourceVersion): boolean =>
  policy.reach(version.type, 's').unlimited || policy.allows('s', contentOf(version));

const isListed = ({ lists }: Step, match: ResourceVersion): boolean => !lists || lists(contentOf(match));

/** One page of the backend's, less whatever is outside the grant or would tell of it. */
function checkPage(policy: Policy, search: Step, page: SearchResponse): SearchResponse {
  const matches = page.matches.filter(
    (match) => search.types.includes(match.type) && isVisible(policy, match) && isListed(search, match),
  );
  const visible = page.includes.filter((include) => isVisible(policy, include));
  const isWhole = matches.length === page.matches.length;
  const isUnlimited = search.types.every((type) => policy.reach(type, 's').unlimited);
  // Only the upstream knows what its own parameters include, and a grant with no limits has nothing hidden to betray.
  const isTrusted = policy.searchesEverything && search.includes.length + search.ignored.length > 0;
  const includes = isTrusted ? visible : linkedIncludes(search.includes, matches, visible, policy.baseUrl);
  // Under limits a total may count what the backend failed to leave out, and a warning may describe it.
  const total = isUnlimited && isWhole && !search.lists ? page.total : undefined;
  const issues = policy.searchesEverything ? page.issues : undefined;
  return { kind: 'searchset', matches, includes, total, issues, gaps: page.gaps, next: page.next };
}

/** A type that the caller did not name may be one that the backend lacks, or cannot search by its subject. */
function unlessUnsupported<Result>(search: Search, steps: readonly Search[], { type }: Search, fallback: Result) {
  return (error: unknown): Result => {
    const isLacking = hasStatus(error, 404, 405) || (type === 'Bundle' && hasStatus(error, 400));
    if (steps.length > 1 && !namesItsTypes(search) && isLacking) return fallback;
    throw error;
  };
}

export async function checkedSearch(outer: Context, search: Search): Promise<SearchResponse> {
  const hasLinks = hasLimitedLinks(outer.policy, search);
  const mayMeetProvenance = hasLinks || search.includes.length > 0 || search.types.includes('Provenance');
  const context = mayMeetProvenance ? learning(outer) : outer;
  const { steps, gap } = await (hasLinks ? followLinks : stepsOf)(context, search);
  const mark = hasLinks ? markOf(steps) : '';
  const page = await runSteps(context, { ...search, cursor: placeAfter(mark, search.cursor) }, steps);
  page.next &&= mark + page.next;
  return gap
    ? { ...page, total: search.count > 0 ? undefined : page.total, issues: [...(page.issues ?? []), gap] }
    : page;
}

async function runSteps(context: Context, search: Search, steps: readonly Step[]): Promise<SearchResponse> {
  if (steps.length > 1 && search.sort.length > 0) {
    const advice =
      'Under these scopes the gateway searches one type or filter at a time, and many patients or links in groups, so it cannot sort';
    throw fhirError(
      400,
      'not-supported',
      `${advice}. Leave out _sort, name the patient, or search one type under scopes that filter by one parameter`,
    );
  }
  if (search.count === 0) return { ...emptyPage(), total: await totalOf(context, search, steps) };
  const page = await fillPage(context, search, steps);
  if (search.total === 'accurate' && search.cursor === undefined && page.next !== undefined) {
    // Matches that are too many to count can still be paged.
    page.total ??= await totalOf(context, search, steps).catch((error) =>
      hasStatus(error, 422) ? undefined : Promise.reject(error),
    );
  }
  return page;
}

async function totalOf(context: Context, search: Search, steps: readonly Step[]): Promise<number> {
  let total = 0;
  for (const step of steps) {
    total += await countOf(context, { ...step, count: 0 }).catch(unlessUnsupported(search, steps, step, 0));
  }
  return total;
}

async function countOf(context: Context, search: Step): Promise<number> {
  const { policy } = context;
  if (!search.lists && search.types.every((type) => policy.reach(type, 's').unlimited)) {
    const { total } = checkPage(policy, search, await ask(context, { kind: 'search', search }, 'searchset'));
    if (total !== undefined) return total;
  }
  let total = 0;
  for await (const match of allMatches(context, search))
    if (isVisible(policy, match) && isListed(search, match)) total++;
  return total;
}

/** Where a search has got to: which of its steps, and the backend's cursor within that step. */
type Place = [step: number, cursor?: string | null];

/** Reads on past emptied pages, and from one step to the next while there is room. */
async function fillPage(context: Context, search: Search, steps: readonly Step[]): Promise<SearchResponse> {
  let [at, cursor]: Place = search.cursor === undefined ? [0] : JSON.parse(search.cursor);
  const result = emptyPage();
  const gaps = new Set<Issue>();
  let emptyPages = 0;
  for (let step = steps[at]; step; step = steps[at]) {
    const count = search.count - result.matches.length;
    const asked = ask(
      context,
      { kind: 'search', search: { ...step, count, cursor: cursor ?? undefined } },
      'searchset',
    );
    const found = await asked.catch(unlessUnsupported(search, steps, step, emptyPage()));
    if (context.policy.owners) await learnFound(context, found.includes);
    const page = checkPage(context.policy, step, found);
    result.matches = result.matches.concat(page.matches);
    result.includes = result.includes.concat(page.includes);
    if (steps.length === 1) Object.assign(result, { total: page.total, issues: page.issues });
    for (const gap of page.gaps ?? []) gaps.add(gap);
    cursor = page.next;
    if (cursor === undefined) at++;
    else if (result.matches.length > 0 || ++emptyPages === MOST_EMPTY_PAGES) break;
    const bytes = lengthOf(result.matches) + lengthOf(result.includes);
    if (result.matches.length >= search.count || bytes >= pageBytes(context.bufferedMb())) break;
  }
  if (steps.length > 1) result.includes = notYetListed(result);
  if (gaps.size > 0) result.issues = [...(result.issues ?? []), ...gaps];
  if (at < steps.length) result.next = JSON.stringify([at, cursor] satisfies Place);
  else if (search.cursor === undefined && search.total !== 'none' && gaps.size === 0)
    result.total ??= result.matches.length;
  return result;
}

function notYetListed({ matches, includes }: SearchResponse): ResourceVersion[] {
  const keyOf = ({ type, id, versionId }: ResourceVersion) => `${type}/${id}/${versionId}`;
  const listed = new Set(matches.map(keyOf));
  return includes.filter((include) => !listed.has(keyOf(include)) && listed.add(keyOf(include)));
}
