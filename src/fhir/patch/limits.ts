import { DEEPEST } from '../json.ts';
import { FhirError, fhirError } from '../outcome.ts';
import { isObject, type Json } from '../resource.ts';

/** The patch is well formed, but cannot be applied to this resource. */
export const unfit = (diagnostics: string): FhirError => fhirError(422, 'processing', diagnostics);

/** A patch can nest a resource deeper than any body may be. */
export function assertShallow(value: Json | undefined, levelsLeft = DEEPEST): void {
  if (!Array.isArray(value) && !isObject(value)) return;
  if (levelsLeft === 0) throw fhirError(422, 'too-costly', `The patch nests the resource past ${DEEPEST} levels`);
  for (const item of Object.values(value)) assertShallow(item, levelsLeft - 1);
}

/** Applies each operation in order, and says in a failure which one it was. */
export function forEachOperation(operations: readonly Json[], apply: (operation: Json) => void): void {
  for (const [index, operation] of operations.entries()) {
    try {
      apply(operation);
    } catch (error) {
      if (!(error instanceof FhirError)) throw error;
      const place = `Patch operation ${index + 1} of ${operations.length}`;
      const issues = error.issues.map((issue) => ({ ...issue, diagnostics: `${place}: ${issue.diagnostics}` }));
      throw new FhirError(error.status, issues);
    }
  }
}
