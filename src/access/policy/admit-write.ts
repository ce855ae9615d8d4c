/** What a write may ask. These rules look only at the request. */
import { contentOf, named, objectsIn } from '../../fhir/parameters.ts';
import type { Patch, WriteRequest } from '../../fhir/request.ts';
import { isSafeId, type Resource } from '../../fhir/resource.ts';
import type { Search } from '../../fhir/search/search.ts';
import { assertValid } from '../../fhir/validate/validate.ts';
import type { RuleContext } from './policy.ts';
import { requireScope } from './scope-check.ts';
import { admitSearch, hasLimitedLinks } from './search-rules.ts';
import { followsPointers, PERMISSIONS } from './write-rules.ts';

const PLAIN_PATH = /^[A-Za-z]\w*(\.[A-Za-z]\w*|\[\d+\])*$/;

/** Whether the patch's success or result depends on stored values, which makes it a read too. */
export function readsValues(patch: Patch): boolean {
  if (patch.format === 'json-patch') {
    return objectsIn(patch.operations).some(({ op }) => op === 'test' || op === 'copy' || op === 'move');
  }
  const pathsOf = (parts: Resource[string]) => objectsIn(parts).filter((part) => named([part], 'path'));
  const paths = objectsIn(patch.parameters.parameter).flatMap(({ part }) => pathsOf(part));
  return paths.some((path) => !PLAIN_PATH.test(String(contentOf(path))));
}

/** An upstream's ids need only be safe in a URL, so such an id is kept from the validator. */
export function apartFromId(resource: Resource): Resource {
  const { id, ...rest } = resource;
  return typeof id === 'string' && isSafeId(id) ? (rest as Resource) : resource;
}

const conditionOf = (request: WriteRequest): Search | undefined =>
  request.kind === 'create' ? request.ifNoneExist : request.condition;

/** Returns whether the write is free: allowed whatever is stored, and whatever the backend makes of it. */
export function admitWrite(
  context: RuleContext & { definitions?: { isEnforcing: boolean } },
  request: WriteRequest,
): boolean {
  const { policy, appliesGuard } = context;
  const { type } = request;
  const { unlimited } = requireScope(policy, type, PERMISSIONS[request.kind]);

  const condition = conditionOf(request);
  if (condition) admitSearch(context, condition, 'A conditional write is a search too, and');
  const isProbing = request.kind === 'patch' && readsValues(request.patch);
  const reading = isProbing
    ? requireScope(policy, type, 'r', 'A patch that tests, copies or selects values')
    : undefined;
  // A backend might read a malformed resource otherwise than the checks do.
  if ((!unlimited || followsPointers(policy, type)) && 'resource' in request)
    assertValid(appliesGuard ? request.resource : apartFromId(request.resource));

  if (!unlimited || reading?.unlimited === false) return false;
  if (request.kind !== 'delete' && followsPointers(policy, type)) return false;
  // Only its result can be checked against a profile, and an upstream would not show that in time.
  if (!appliesGuard && request.kind === 'patch' && context.definitions?.isEnforcing) return false;
  if (!appliesGuard && condition && hasLimitedLinks(policy, condition)) return false;
  if (appliesGuard || policy.searchesEverything) return true;
  // An upstream would resolve the condition, or a conditional reference that a patch adds, outside the grant.
  return request.kind !== 'patch' && (!condition || policy.reach(type, 's').unlimited);
}
