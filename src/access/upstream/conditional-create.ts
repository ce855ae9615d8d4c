/**
 * A conditional create whose search found nothing. The upstream's index may lag, so it is sent the condition too,
 * narrowed to the grant. It may also ignore part of that, so a match that it reports is checked like any other.
 */
import type { CreateRequest } from '../../fhir/request.ts';
import type { Resource } from '../../fhir/resource.ts';
import type { WrittenResponse } from '../../fhir/response.ts';
import { matches } from '../../fhir/search/match.ts';
import type { Search } from '../../fhir/search/search.ts';
import { ask, type Context, hasStatus } from '../context.ts';
import { isMatch, testableOf } from '../lookup/conditions.ts';
import { lookUp } from '../lookup/stored.ts';
import { hasLimitedLinks } from '../policy/search-rules.ts';
import { narrowedSearches } from './narrowing.ts';

/** A server with no conditional create answers so. */
export const DECLINED = [400, 403, 405, 501];

/**
 * Where the grant takes several searches, the one that would find the new resource. There is none for a chain that the
 * upstream would follow into hidden resources.
 */
export function narrowedFor({ policy }: Context, resource: Resource, condition: Search): Search | undefined {
  if (hasLimitedLinks(policy, condition)) return undefined;
  const steps = narrowedSearches(policy, condition);
  return steps.find((step) => matches(resource, testableOf(step))) ?? steps[0];
}

/** Nothing if the upstream refuses the condition. */
function attempt(context: Context, request: CreateRequest, ifNoneExist: Search | undefined, refusals: number[]) {
  return ask(context, { ...request, ifNoneExist }, 'written').catch((error) => {
    if (!hasStatus(error, ...refusals)) throw error;
  });
}

/** Google takes only an identifier as a condition. That alone may match hidden resources too, so a 412 is not passed on. */
function attemptByIdentifier(context: Context, request: CreateRequest, condition: Search, narrowed?: Search) {
  const criteria = condition.criteria.filter(({ name }) => name === 'identifier');
  if (criteria.length !== 1 || narrowed === undefined || narrowed.criteria.length === 1) return undefined;
  return attempt(context, request, { ...condition, criteria }, [...DECLINED, 412]);
}

export async function createIfNone(
  context: Context,
  request: CreateRequest,
  condition: Search,
): Promise<WrittenResponse> {
  const narrowed = narrowedFor(context, request.resource, condition);
  const written =
    (await attempt(context, request, narrowed, DECLINED)) ??
    (await attemptByIdentifier(context, request, condition, narrowed));
  if (written && written.effect !== 'matched') return written;
  const { version } = written ? await lookUp(context, { type: request.type, id: written.id }) : {};
  if (!version || !isMatch(context, condition, version)) return ask(context, request, 'written');
  const { type, id, versionId, lastUpdated, json } = version;
  return { kind: 'written', effect: 'matched', type, id, versionId, lastUpdated, json };
}
