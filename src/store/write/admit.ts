import { isResourceType } from '../../fhir/definitions.ts';
import { fhirError, invalid } from '../../fhir/outcome.ts';
import type { WriteRequest } from '../../fhir/request.ts';
import { isValidId } from '../../fhir/resource.ts';
import { assertValid } from '../../fhir/validate/validate.ts';
import { withoutId, withoutVersion } from './meta.ts';
import { auditTrailIsKept } from './preconditions.ts';

/** Makes the checks that need nothing stored, and gives the request without the content that is ignored. */
export function admit(request: WriteRequest): WriteRequest {
  const { type } = request;
  if (!isResourceType(type)) throw fhirError(404, 'not-supported', `${type} is not a resource type of FHIR R4`);
  if (request.kind === 'patch' || request.kind === 'delete') {
    if (type === 'AuditEvent') throw auditTrailIsKept();
    return request;
  }
  const resource = withoutVersion(request.kind === 'create' ? withoutId(request.resource) : request.resource);
  if (request.kind === 'update' && resource.id !== undefined && !isValidId(String(resource.id))) {
    throw invalid('An id has 1 to 64 letters, digits, hyphens and dots', `${type}.id`);
  }
  assertValid(resource);
  return resource === request.resource ? request : { ...request, resource };
}
