import { FhirError } from '../../fhir/outcome.ts';

const MOST_SHOWN = 50;

/** What is wrong with an App, and the FHIRPath of the place. */
export type Fault = readonly [path: string, message: string];

/** The fault, if there is a message. */
export const faultAt = (path: string, message: string | false | undefined): Fault[] =>
  message ? [[path, message]] : [];

/** Throws one OperationOutcome that lists the faults, if there are any. */
export function refuse(faults: readonly Fault[], status = 400, code = 'invalid'): void {
  if (faults.length === 0) return;
  const issues = faults.slice(0, MOST_SHOWN).map(([path, message]) => ({
    severity: 'error' as const,
    code,
    diagnostics: `${path}: ${message}`,
    expression: [path],
  }));
  throw new FhirError(status, issues);
}
