/** What one record asks the import to do. */

import { invalid } from '../../fhir/outcome.ts';
import type { ParseOptions } from '../../fhir/parse-request.ts';
import { parseBundleEntry } from '../../fhir/parse-request.ts';
import type { DeleteRequest, PatchRequest } from '../../fhir/request.ts';
import { isObject, isResource, type Resource } from '../../fhir/resource.ts';
import type { Search } from '../../fhir/search/search.ts';
import { withoutVersion } from '../write/meta.ts';
import type { InputRecord } from './records.ts';

/** A resource to store. */
export interface Entry extends Omit<InputRecord, 'entry'> {
  kind: 'resource';
  resource: Resource;
  fullUrl?: string;
  /** A POST. */
  isCreate: boolean;
  /** Its `ifNoneExist`, or the condition of its PUT. */
  condition?: Search;
}

/** Nothing for a record that changes nothing, such as a GET. Throws a FhirError for one that makes no sense. */
export function readEntry(
  { entry, line, text }: InputRecord,
  options: ParseOptions,
): Entry | DeleteRequest | PatchRequest | undefined {
  const fullUrl = typeof entry.fullUrl === 'string' ? entry.fullUrl : undefined;
  const toStore = (resource: Resource, isCreate: boolean, condition?: Search): Entry => ({
    kind: 'resource',
    resource: withoutVersion(resource),
    fullUrl,
    isCreate,
    condition,
    line,
    text,
  });
  if (entry.request === undefined) {
    if (isObject(entry.search) && entry.search.mode === 'outcome') return undefined;
    if (!isResource(entry.resource)) throw invalid('A record must be a resource: a JSON object with a resourceType');
    return toStore(entry.resource, false);
  }
  const request = parseBundleEntry(entry, options);
  if (request.kind === 'create') return toStore(request.resource, true, request.ifNoneExist);
  if (request.kind === 'update') return toStore(request.resource, false, request.condition);
  if (request.kind === 'operation') throw invalid(`An import runs no operations, such as $${request.name}`);
  return request.kind === 'delete' || request.kind === 'patch' ? request : undefined;
}
