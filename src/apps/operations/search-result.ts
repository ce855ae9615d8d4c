/** What a `search` operation returns is a Bundle, and holds nothing that its grant hides. */
import type { Grant } from '../../auth/index.ts';
import { isResourceType } from '../../fhir/definitions.ts';
import { objectsIn } from '../../fhir/parameters.ts';
import { isObject, isResource, type Json, type JsonObject, type Resource } from '../../fhir/resource.ts';
import type { AppsOptions } from '../context.ts';
import type { LiveOperation } from '../registry.ts';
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

/** `seesAll`: the grant reaches every resource of the operation's type, so a total can tell it nothing new. */
export function searchResult(
  { access, parseOptions }: AppsOptions,
  live: LiveOperation,
  result: Json | undefined,
  { grant, seesAll }: { grant: Grant; seesAll: boolean },
): Resource {
  const bundle = asBundle(live, result, parseOptions().baseUrl);
  const isVisible = ({ resource }: JsonObject): boolean =>
    isResource(resource) &&
    isResourceType(resource.resourceType) &&
    (resource.resourceType === 'OperationOutcome' ||
      access.allows(grant, 's', resource) ||
      access.allows(grant, 'r', resource));
  const entries = objectsIn(bundle.entry);
  const shown = entries.filter(isVisible);
  // Only a service finds resources with rights of its own.
  const isTotalSafe = shown.length === entries.length && (seesAll || live.operation.handler.type !== 'http');
  const isWhole = !objectsIn(bundle.link).some(({ relation }) => relation === 'next');
  const recounted = isWhole && bundle.total !== undefined ? shown.filter(isMatch).length : undefined;
  return {
    ...bundle,
    type: bundle.type ?? 'searchset',
    total: isTotalSafe ? bundle.total : recounted,
    entry: shown.length > 0 ? shown : undefined,
  };
}
