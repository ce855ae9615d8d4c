import { PermissionError, permissionFor, type ServiceRequest } from './permissions.ts';
import type { Services } from './types.ts';

const MAX_KEY_LENGTH = 256;

/** Performs a worker's request on the caller's thread. The permission is checked here too, away from any guest. */
export async function performService(
  request: ServiceRequest,
  permissions: readonly string[],
  services: Services,
  signal: AbortSignal,
): Promise<unknown> {
  const permission = permissionFor(request);
  if (!permissions.includes(permission)) throw new PermissionError(permission);
  if (request.service === 'fhir' && services.fhir) return services.fhir(request.call, signal);
  if (request.service === 'http' && services.http) return services.http(request.call, signal);
  if (request.service !== 'kv' || !services.kv) throw new Error(`brazier:${request.service} is not available here`);

  const { key } = request;
  if (key.length > MAX_KEY_LENGTH || (key === '' && request.action !== 'list') || /[\0\p{Cs}]/u.test(key)) {
    throw new RangeError(`a key has 1 to ${MAX_KEY_LENGTH} characters, with no NUL and no lone surrogate`);
  }
  return request.action === 'set' ? services.kv.set(key, request.json) : services.kv[request.action](key);
}
