/** What a write may ask. These rules look only at the request. */
import { forbidden, invalid } from '../fhir/outcome.ts';
import type { WriteRequest } from '../fhir/request.ts';
import type { Search } from '../fhir/search/search.ts';
import { assertValid } from '../fhir/validate/validate.ts';
import type { Context } from './context.ts';
import { readsValues } from './patch.ts';
import { requireScope } from './scope-check.ts';
import { admitSearch } from './search-rules.ts';
import { PERMISSIONS } from './write-rules.ts';

export const conditionOf = (request: WriteRequest): Search | undefined =>
  request.kind === 'create' ? request.ifNoneExist : request.condition;

/** Returns whether the write is free: allowed whatever is stored, and whatever the backend makes of it. */
export function admitWrite(context: Context, request: WriteRequest): boolean {
  const { policy, narrows } = context;
  const { type } = request;
  const { unlimited } = requireScope(policy, type, PERMISSIONS[request.kind]);
  checkBodyMatchesUrl(request);
  if (!narrows) refuseSubscriptions(request);

  const condition = conditionOf(request);
  if (condition) admitSearch(context, condition, 'A conditional write is a search too, and');
  const isProbing = request.kind === 'patch' && readsValues(request.patch);
  const reading = isProbing
    ? requireScope(policy, type, 'r', 'A patch that tests, copies or selects values')
    : undefined;
  // What cannot be parsed in one way only cannot be checked.
  if (!unlimited && 'resource' in request) assertValid(request.resource);

  if (!unlimited || reading?.unlimited === false) return false;
  if (narrows || policy.searchesEverything) return true;
  // An upstream would resolve the condition, or a conditional reference that a patch adds, outside the grant.
  return request.kind !== 'patch' && (!condition || policy.reach(type, 's').unlimited);
}

/** The scope is that of the URL, and a backend might go by the body. */
function checkBodyMatchesUrl(request: WriteRequest): void {
  if (!('resource' in request)) return;
  const { type, resource } = request;
  if (resource.resourceType !== type) throw invalid(`The URL names ${type}, but the body is of another resource type`);
  if (request.kind === 'update' && request.id !== undefined && resource.id !== request.id) {
    throw invalid(`The body's id must be ${request.id}, as in the URL`, `${type}.id`);
  }
}

function refuseSubscriptions({ kind, type }: WriteRequest): void {
  if (type === 'Subscription' && kind !== 'delete') {
    throw forbidden("An upstream's Subscription would deliver data past the gateway. Subscribe with an App instead");
  }
}
