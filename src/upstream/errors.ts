import { type FhirError, fhirError } from '../fhir/outcome.ts';

/** A 502. The message reaches callers, so it never holds the upstream's address or anything that it sent. */
export const badGateway = (what: string, code = 'exception'): FhirError =>
  fhirError(502, code, `The upstream FHIR server ${what}`);

export const notFhir = (): FhirError =>
  badGateway('did not answer with the FHIR JSON that was asked for. Check upstream.url and upstream.resource_path');

export const tooLarge = (): FhirError =>
  badGateway('sent more than upstream.max_reply_mb allows. Ask for fewer resources with _count', 'too-long');

export const credentialsRefused = (): FhirError =>
  badGateway("refused the gateway's credentials. Check the upstream.auth settings", 'security');

const unknownFate = (method: string): string =>
  method === 'GET' ? '' : '. If this was a write, it may have been applied: check before sending it again';

export const unreachable = (method: string, cause: string): FhirError =>
  badGateway(`cannot be reached (${cause})${cause === 'ECONNREFUSED' ? '' : unknownFate(method)}`, 'transient');

export const timedOut = (method: string): FhirError =>
  fhirError(
    504,
    'timeout',
    `The upstream FHIR server did not answer within upstream.timeout_seconds${unknownFate(method)}`,
  );
