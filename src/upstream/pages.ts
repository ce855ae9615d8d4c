/** The upstream's searchset and history Bundles, taken apart. Nothing of a Bundle itself is passed on. */
import { isResourceType } from '../fhir/definitions.ts';
import type { Issue } from '../fhir/outcome.ts';
import { objectsIn } from '../fhir/parameters.ts';
import type { OperationRequest, SearchRequest } from '../fhir/request.ts';
import { isObject, isResource, type JsonObject, type Resource } from '../fhir/resource.ts';
import type { HistoryEntry, HistoryResponse, SearchResponse } from '../fhir/response.ts';
import { type Address, parseUrl, pathWithin } from './address.ts';
import { type Answer, entryAnswer, identityIn, labelsOf, textOf, validId, versionOf } from './answer.ts';
import { badGateway, notFhir } from './errors.ts';
import { issuesOf } from './failure.ts';
import { NO_NEXT_PAGE, restOfHistory, truncationOf, UNUSABLE_IDS } from './gaps.ts';
import { rebaseUrl } from './links.ts';
import { cursorOf } from './message.ts';

export function bundleIn({ resource }: Answer): Resource {
  if (resource?.resourceType !== 'Bundle' || !Array.isArray(resource.entry ?? [])) throw notFhir();
  return resource;
}

function totalOf({ total }: Resource): number | undefined {
  return typeof total === 'number' && Number.isSafeInteger(total) && total >= 0 ? total : undefined;
}

/** A link that cannot be followed is an error: to drop it would pass part of the results off as all of them. */
export function nextOf(address: Address, { links }: Answer, requested: string): string | undefined {
  const urlOf = (relation: string) => textOf(objectsIn(links).find((link) => link.relation === relation)?.url);
  const next = urlOf('next');
  if (next === undefined) return undefined;
  const against = next.startsWith('?') ? address.origin + requested : `${address.bases[0]}/`;
  // An upstream may have been told to write its links with Brazier's base.
  const link = parseUrl(rebaseUrl(next, address.publicBases, `${address.bases[0]}/`), against);
  const path = pathWithin(address, link, parseUrl(urlOf('self') ?? '')?.origin);
  if (path === undefined)
    throw badGateway(
      'gave a paging link that leads away from upstream.url. If it names itself by another URL, set upstream.other_urls',
    );
  return path;
}

/** For an operation, every resource that is not marked as included is a match. */
export function searchsetOf(
  address: Address,
  answer: Answer,
  path: string,
  request: SearchRequest | OperationRequest,
): SearchResponse {
  const types = request.kind === 'search' ? request.search.types : undefined;
  const gaps = new Set<Issue>();
  const bundle = bundleIn(answer);
  const page: SearchResponse = { kind: 'searchset', matches: [], includes: [] };
  for (const { resource, search } of objectsIn(bundle.entry)) {
    if (!isResource(resource)) continue;
    const mode = isObject(search) ? search.mode : undefined;
    const wasSought = types?.includes(resource.resourceType);
    if (mode === 'outcome' || (resource.resourceType === 'OperationOutcome' && !wasSought)) {
      page.issues = [...(page.issues ?? []), ...issuesOf(address, resource)];
    } else if (validId(resource.id) === undefined) {
      gaps.add(UNUSABLE_IDS);
    } else {
      const isInclude = mode === 'include' || (mode !== 'match' && wasSought === false);
      (isInclude ? page.includes : page.matches).push(versionOf({ resource }));
    }
  }
  page.total = totalOf(bundle);
  page.next = nextOf(address, answer, path);
  if (cursorOf(request) === undefined && gaps.size === 0 && endsEarly(page, types)) gaps.add(NO_NEXT_PAGE);
  const all = [...gaps, ...truncationOf(page, answer)];
  if (all.length > 0) page.gaps = all;
  // Some servers' totals lag behind a deletion, so only a full page shows that a check would miss something.
  const isFullScan = request.kind === 'search' && request.scan && page.matches.length >= request.search.count;
  if (isFullScan && gaps.has(NO_NEXT_PAGE)) throw badGateway('has more matches than it gave links to', 'incomplete');
  return page;
}

/** Whether a first page has fewer matches than its total, and no next page. A total of other types tells nothing. */
function endsEarly({ matches, total = 0, next }: SearchResponse, types: readonly string[] | undefined): boolean {
  const isShort = next === undefined && matches.length > 0 && matches.length < total;
  return isShort && types !== undefined && matches.every(({ type }) => types.includes(type));
}

export function historyOf(address: Address, answer: Answer, path: string, cursor?: string): HistoryResponse {
  const bundle = bundleIn(answer);
  const all = objectsIn(bundle.entry).map(historyEntryOf);
  // A deletion has no resource, so those of the upstream's own types are still here.
  const entries = all.filter(({ type }) => isResourceType(type));
  const isOfThisPage = cursor !== undefined && totalOf(bundle) === all.length;
  const total = entries.length === all.length && !isOfThisPage ? totalOf(bundle) : undefined;
  const next = nextOf(address, answer, path) ?? restOfHistory(path, cursor, all, totalOf(bundle));
  return { kind: 'history', entries, total, next };
}

function historyEntryOf(entry: JsonObject): HistoryEntry {
  const answer = entryAnswer(entry);
  const request = isObject(entry.request) ? entry.request : {};
  if (request.method !== 'DELETE' && isResource(entry.resource)) {
    const method = request.method === 'POST' || request.method === 'PATCH' ? request.method : 'PUT';
    return { ...versionOf(answer), method, created: answer.status === 201 || method === 'POST' };
  }
  const identity = identityIn(request.url) ?? identityIn(entry.fullUrl) ?? identityIn(answer.location);
  if (!identity) throw notFhir();
  const { versionId = identity.versionId, lastUpdated } = labelsOf(answer);
  return { ...identity, versionId, lastUpdated, method: 'DELETE', created: false };
}
