import type { Logger } from '../config/runtime.ts';
import { DatabaseError } from '../db/database.ts';
import { FhirError, fhirError } from '../fhir/outcome.ts';

/** What the caller is told of any error. The cause of an unexpected one goes to the log alone. */
export function asFhirError(error: unknown, logger: Logger, requestId?: string): FhirError {
  if (error instanceof FhirError) return error;
  if (error instanceof DatabaseError) {
    logger.warn({ requestId, code: error.code }, error.message);
    const diagnostics = 'The database is unavailable. Try again shortly.';
    return new FhirError(503, [{ severity: 'error', code: 'transient', diagnostics }], { 'Retry-After': '2' });
  }
  // Fastify's own refusals, such as a malformed Content-Type.
  const { statusCode = 500, message } = error as { statusCode?: number; message: string };
  if (statusCode >= 400 && statusCode < 500) return fhirError(statusCode, 'invalid', message);

  logger.error({ requestId, err: error }, 'A request failed');
  return fhirError(
    500,
    'exception',
    `The server failed. Its log has the cause${requestId ? ` under ${requestId}` : ''}.`,
  );
}
