import type { FhirCall, HttpCall } from './types.ts';

/** The permissions that a call can carry. Any other name is a plugin's own. */
export const CALL_PERMISSIONS: readonly string[] = ['fhir:read', 'fhir:write', 'kv', 'http'];

/** One use of the caller's services, as plain data that can pass between threads. */
export type ServiceRequest =
  | { service: 'fhir'; call: FhirCall }
  | { service: 'http'; call: HttpCall }
  | { service: 'kv'; action: 'get' | 'delete' | 'list'; key: string }
  | { service: 'kv'; action: 'set'; key: string; json: string };

export function permissionFor(request: ServiceRequest): string {
  if (request.service !== 'fhir') return request.service;
  return request.call.method === 'GET' ? 'fhir:read' : 'fhir:write';
}

export class PermissionError extends Error {
  override readonly name = 'PermissionError';

  constructor(permission: string, plugin?: string) {
    super(
      plugin
        ? `the plugin "${plugin}" lacks the permission "${permission}"; grant it in apps.sandbox.plugins`
        : `this call lacks the permission "${permission}"; list it in the App's permissions`,
    );
  }
}
