import { DatabaseError } from '../db/database.ts';
import { FhirError, fhirError } from '../fhir/outcome.ts';

/** A 503: the same request may work in a moment. */
function tryAgain(code: string, diagnostics: string): FhirError {
  return new FhirError(503, [{ severity: 'error', code, diagnostics }], { 'Retry-After': '1' });
}

export function queueIsFull(setting: string): FhirError {
  return tryAgain('throttled', `More writes are queued than ${setting} allows. Nothing was written; try again shortly`);
}

/** What the caller is told of a database failure. The engine's own words stay out, since they may quote data. */
export function explainDatabaseError({ code }: DatabaseError): FhirError {
  if (code === 'ERR_DB_CONFLICT') {
    return tryAgain('lock-error', 'Other requests kept changing the same resources. Nothing was written; try again');
  }
  if (code === 'ERR_DB_TIMEOUT') {
    return fhirError(422, 'too-costly', 'The request ran longer than limits.search_seconds allows. Narrow it');
  }
  return tryAgain('transient', 'The database is down, full or overloaded. Try again shortly');
}

/** Stands for the conflict that a commit would meet, when it is already known that another write came first. */
export function overtaken(): DatabaseError {
  return new DatabaseError('ERR_DB_CONFLICT', 'Another write changed the resource first');
}
