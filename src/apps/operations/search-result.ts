/** What a `search` operation returns is a Bundle, and holds nothing that its grant hides. */
import { type Grant, makeGrant } from '../../auth/index.ts';
import { coversType } from '../../auth/scopes.ts';
import { isResourceType } from '../../fhir/definitions.ts';
import { operationOutcome } from '../../fhir/outcome.ts';
import { objectsIn } from '../../fhir/parameters.ts';
import { isObject, isResource, type Json, type JsonObject, type Resource } from '../../fhir/resource.ts';
import type { AppsOptions } from '../context.ts';
import type { LiveOperation } from '../registry.ts';
import { hasOwnRights } from './grant.ts';
import { handlerFault } from './invoke.ts';

function asBundle(live: LiveOperation, result: Json | undefined, baseUrl: string): Resource {
  if (isResource(result) && result.resourceType === 'Bundle') return result;
  if (!Array.isArray(result) || !result.every(isResource)) {
    throw handlerFault(live, 500, 'exception', 'a search handler must return a Bundle, or a list of resources');
  }
  const entry = result.map((resource) => ({
    fullUrl: resource.id === undefined ? undefined : `${baseUrl}/${resource.resourceType}/${resource.id}`,
    resource,
    search: { mode: 'match' },
  }));
  return { resourceType: 'Bundle', type: 'searchset', total: entry.length, entry };
}

const isMatch = ({ search }: JsonObject): boolean => !isObject(search) || (search.mode ?? 'match') === 'match';

const isNext = ({ relation }: JsonObject): boolean => relation === 'next';

/** A paging link of this server works only under the grant that searched. */
const isSealed = ({ url }: JsonObject, baseUrl: string): boolean =>
  typeof url === 'string' && url.startsWith(baseUrl) && /^[^$]*[?&]_cursor=/.test(url);

const INCOMPLETE: JsonObject = {
  resource: operationOutcome([
    { severity: 'warning', code: 'incomplete', diagnostics: 'There may be more matches than this operation returns' },
  ]),
  search: { mode: 'outcome' },
};

export interface Searching {
  /** The operation's. */
  grant: Grant;
  caller: Grant;
  /** Whether the caller reaches every resource of the operation's type, so that a total can tell nothing new. */
  seesAll: boolean;
}

/** An App's own grant may add other types to what the caller searches, but no other patients. */
function withOtherTypes(caller: Grant, type: string): Grant {
  const searching = caller.scopes.filter((scope) => coversType(scope, type) && scope.permissions.includes('s'));
  return makeGrant({ ...caller, scope: searching.map(({ level }) => `${level}/*.rs`).join(' ') });
}

export function searchResult(
  { access, parseOptions }: AppsOptions,
  live: LiveOperation,
  result: Json | undefined,
  { grant, caller, seesAll }: Searching,
): Resource {
  const { resourceType: type, runAs } = live.operation;
  const { baseUrl } = parseOptions();
  const bundle = asBundle(live, result, baseUrl);
  const widened = runAs === 'app' ? withOtherTypes(caller, type) : undefined;
  const sees = (who: Grant, resource: Resource): boolean =>
    access.allows(who, 's', resource) || access.allows(who, 'r', resource);
  function isVisible({ resource }: JsonObject): boolean {
    if (!isResource(resource) || !isResourceType(resource.resourceType)) return false;
    if (resource.resourceType === 'OperationOutcome') return true;
    return sees(grant, resource) && (!widened || sees(resource.resourceType === type ? caller : widened, resource));
  }
  const entries = objectsIn(bundle.entry);
  const shown = entries.filter(isVisible);
  const isTotalSafe = shown.length === entries.length && (seesAll || !hasOwnRights(live.operation));
  const links = objectsIn(bundle.link);
  const usable = grant === caller ? links : links.filter((link) => !isSealed(link, baseUrl));
  const isWhole = !links.some(isNext);
  const recounted = isWhole && bundle.total !== undefined ? shown.filter(isMatch).length : undefined;
  if (!isWhole && !usable.some(isNext)) shown.push(INCOMPLETE);
  return {
    ...bundle,
    link: usable.length > 0 ? usable : undefined,
    type: bundle.type ?? 'searchset',
    total: isTotalSafe ? bundle.total : recounted,
    entry: shown.length > 0 ? shown : undefined,
  };
}
