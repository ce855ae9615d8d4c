import { FhirError, fhirError } from '../fhir/outcome.ts';

/** A 502. The message reaches callers, so it never holds the upstream's address or anything that it sent. */
export const badGateway = (what: string, code = 'exception'): FhirError =>
  fhirError(502, code, `The upstream FHIR server ${what}`);

export const notFhir = (): FhirError =>
  badGateway('did not answer with the FHIR JSON that was asked for. Check upstream.url and upstream.resource_path');

export const tooLarge = (): FhirError =>
  badGateway('sent more than upstream.max_reply_mb allows. Ask for fewer resources with _count', 'too-long');

export const isTooLarge = (error: unknown): boolean =>
  error instanceof FhirError && error.status === 502 && error.issues[0]?.code === 'too-long';

export const credentialsRefused = (): FhirError =>
  badGateway(
    "refused the gateway's credentials. Check upstream.auth.type and the settings that go with it",
    'security',
  );

export const loopsBack = (): FhirError => badGateway('is this gateway itself, or leads back to it. Check upstream.url');

export const badId = (): FhirError =>
  badGateway('sent a resource with no id, or with one that cannot be part of a URL');

export const exportFailed = (): FhirError => badGateway('could not finish the export. Its own log has the reason');

const UNKNOWN_FATE = '. If this was a write, it may have been applied: check before sending it again';

const unknownFate = (method: string): string => (method === 'GET' ? '' : UNKNOWN_FATE);

/** For the reply to a write: a 502 there does not mean that nothing happened, unless the credentials were refused. */
export function withUnknownFate(error: unknown): unknown {
  const [issue] = error instanceof FhirError && error.status === 502 ? error.issues : [];
  if (!issue || issue.code === 'security' || issue.diagnostics?.includes('may have been applied')) return error;
  return fhirError(502, issue.code, issue.diagnostics + UNKNOWN_FATE);
}

export const unreachable = (method: string, cause: string): FhirError =>
  badGateway(`cannot be reached (${cause})${unknownFate(method)}`, 'transient');

export const timedOut = (method: string): FhirError =>
  fhirError(
    504,
    'timeout',
    `The upstream FHIR server did not answer within upstream.timeout_seconds${unknownFate(method)}`,
  );
