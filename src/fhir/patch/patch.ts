import { cloneJson } from '../json.ts';
import { invalid } from '../outcome.ts';
import type { Patch } from '../request.ts';
import { isResource, type Json, type Resource } from '../resource.ts';
import { applyJsonPatch } from './json-patch.ts';
import { assertShallow } from './limits.ts';

/** A patched copy, yet to be validated. A malformed patch is a 400, and one that does not fit the resource a 422. */
export async function applyPatch(resource: Resource, patch: Patch): Promise<Resource> {
  let patched: Json = cloneJson(resource);
  if (patch.format === 'json-patch') patched = applyJsonPatch(patched, patch.operations);
  else (await import('./fhirpath-patch.ts')).applyFhirPathPatch(patched as Resource, patch.parameters);
  assertShallow(patched);
  if (!isResource(patched) || patched.resourceType !== resource.resourceType || patched.id !== resource.id) {
    throw invalid('A patch may not change the resourceType or the id');
  }
  return patched;
}
