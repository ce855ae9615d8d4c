import { parseJson } from '../fhir/json.ts';
import { FhirError, fhirError } from '../fhir/outcome.ts';
import { contentOf, named, objectsIn } from '../fhir/parameters.ts';
import { applyPatch } from '../fhir/patch/patch.ts';
import type { Patch } from '../fhir/request.ts';
import type { Resource, ResourceVersion } from '../fhir/resource.ts';
import { assertValid } from '../fhir/validate/validate.ts';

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

/** The result of a patch, with every decimal as it was stored. */
export async function patched(stored: ResourceVersion, patch: Patch): Promise<Resource> {
  const next = await applyPatch(parseJson(stored.json) as Resource, patch);
  assertValid(next);
  return next;
}

/** Why a patch did not fit may quote the resource, so a caller who may not read it is not told. */
export function withoutStoredContent(error: unknown): unknown {
  if (!(error instanceof FhirError) || (error.status !== 400 && error.status !== 422)) return error;
  return fhirError(
    error.status,
    'processing',
    'The patch cannot be applied. The reason is given only with r permission',
  );
}
