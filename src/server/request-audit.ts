import type { Audit, AuditRecord } from '../audit/index.ts';
import type { Grant } from '../auth/index.ts';
import type { Config } from '../config/schema.ts';
import type { BackendRequest } from '../fhir/backend.ts';
import { FhirError } from '../fhir/outcome.ts';
import type { FhirResponse } from '../fhir/response.ts';

type RecordRequest = (request: BackendRequest, grant: Grant, result: unknown, address?: string) => void;

/** Records every refusal, and with `audit.access` every request. `result` is the response or the error. */
export function createRequestAudit(audit: Audit, config: Config): RecordRequest {
  return (request, grant, result, address) => {
    const refused = result instanceof FhirError && result.status === 403;
    if (!refused && !config()['audit.access']) return;
    const failed = result instanceof Error;
    const clientsFault = result instanceof FhirError && result.status < 500;
    audit.record({
      type: 'rest',
      ...interactionOf(request),
      outcome: failed ? (clientsFault ? 'refused' : 'failed') : 'success',
      description: refused ? result.message : undefined,
      user: grant.user?.name,
      fhirUser: grant.user?.fhirUser,
      clientId: grant.clientId,
      patient: grant.patient,
      address,
      entities: failed ? named(request) : [...named(request), ...touched(result as FhirResponse)],
    });
  };
}

function interactionOf(request: BackendRequest): Pick<AuditRecord, 'subtype' | 'action'> {
  switch (request.kind) {
    case 'read':
      return { subtype: request.versionId ? 'vread' : 'read', action: 'R' };
    case 'history':
      return { subtype: `history-${request.id ? 'instance' : request.type ? 'type' : 'system'}`, action: 'R' };
    case 'search':
      return { subtype: request.search.types.length === 1 ? 'search-type' : 'search-system', action: 'E' };
    case 'create':
      return { subtype: 'create', action: 'C' };
    case 'update':
    case 'patch':
      return { subtype: request.kind, action: 'U' };
    case 'delete':
      return { subtype: 'delete', action: 'D' };
    default:
      return { subtype: request.kind, action: 'E' };
  }
}

function named(request: BackendRequest): string[] {
  return 'id' in request && request.id ? [`${request.type}/${request.id}`] : [];
}

/** The resources that a response disclosed or changed. */
function touched(response: FhirResponse | FhirError): string[] {
  if (response instanceof FhirError) return [];
  const reference = ({ type, id }: { type: string; id: string }): string => `${type}/${id}`;
  switch (response.kind) {
    case 'read':
      return [reference(response.resource)];
    case 'written':
      return [reference(response)];
    case 'deleted':
      return response.deleted ? [reference(response.deleted)] : [];
    case 'searchset':
      return [...response.matches, ...response.includes].map(reference);
    case 'history':
      return response.entries.map(reference);
    case 'bundle':
      return response.entries.flatMap(touched);
    default:
      return [];
  }
}
