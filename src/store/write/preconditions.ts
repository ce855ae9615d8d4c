import { FhirError, fhirError } from '../../fhir/outcome.ts';
import { identityOf } from '../rows.ts';
import type { Step } from './step.ts';

/** Whether the stored state allows the write. These refusals tell of that state, so they come after the guard's. */
export function checkPreconditions(step: Step): void {
  const { request } = step;
  if (request.kind === 'create') return;
  checkAuditTrailIsKept(step);
  checkIfMatch(step, request.ifMatch);
  if (request.kind !== 'update' || !step.previous) return;
  if (request.mustCreate) {
    throw fhirError(412, 'duplicate', `${identityOf(step)} already exists, and If-None-Match: * forbids an update`);
  }
  if (step.unmatched) {
    throw fhirError(409, 'conflict', `${identityOf(step)} already exists, but does not match the condition`);
  }
}

export function checkIfMatch({ latest }: Step, ifMatch: string | undefined): void {
  if (ifMatch === undefined || (latest && ifMatch === String(latest.version))) return;
  if (ifMatch === '*' && latest?.json) return;
  const state = latest?.json ? `the current one is ${latest.version}. Read it again` : 'the resource does not exist';
  throw fhirError(412, 'conflict', `If-Match names version ${ifMatch}, but ${state}`);
}

function checkAuditTrailIsKept({ type, latest }: Step): void {
  if (type === 'AuditEvent' && latest) throw auditTrailIsKept();
}

export function auditTrailIsKept(): FhirError {
  const diagnostics = 'An AuditEvent can be added, but never changed or deleted';
  return new FhirError(405, [{ severity: 'error', code: 'not-supported', diagnostics }], { Allow: 'GET, HEAD' });
}
