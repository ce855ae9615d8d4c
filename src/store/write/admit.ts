import { isResourceType } from '../../fhir/definitions.ts';
import { fhirError, invalid } from '../../fhir/outcome.ts';
import type { WriteRequest } from '../../fhir/request.ts';
import { isValidId } from '../../fhir/resource.ts';
import { assertValid } from '../../fhir/validate/validate.ts';
import { withoutId, withoutVersion } from './meta.ts';
import { auditTrailIsKept, notAllowed } from './preconditions.ts';

/** Makes the checks that need nothing stored, and gives the request without the content that is ignored. */
export function admit(request: WriteRequest): WriteRequest {
  const { type } = request;
  if (!isResourceType(type)) throw fhirError(404, 'not-supported', `${type} is not a resource type of FHIR R4`);
  if (request.kind === 'patch' || request.kind === 'delete') {
    if (type === 'AuditEvent') throw auditTrailIsKept();
    if (type === 'Binary' && request.kind === 'patch') {
      throw notAllowed('FHIR defines no PATCH of a Binary. Replace it with PUT', 'GET, HEAD, PUT, DELETE');
    }
    return request;
  }
  const resource = withoutVersion(request.kind === 'create' ? withoutId(request.resource) : request.resource);
  if (resource.resourceType !== type) throw invalid(`The URL names ${type}, but the body is of another resource type`);
  if (request.kind === 'update') checkId(type, resource.id, request.id);
  assertValid(resource);
  return resource === request.resource ? request : { ...request, resource };
}

function checkId(type: string, inBody: unknown, inUrl: string | undefined): void {
  if (inUrl !== undefined && inBody !== inUrl)
    throw invalid(`The body's id must be ${inUrl}, as in the URL`, `${type}.id`);
  if (inBody !== undefined && !(typeof inBody === 'string' && isValidId(inBody))) {
    throw invalid('An id has 1 to 64 letters, digits, hyphens and dots', `${type}.id`);
  }
}
