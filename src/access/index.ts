import type { Grant } from '../auth/grant.ts';
import type { BackendRequest, Call, FhirBackend, Permission } from '../fhir/backend.ts';
import { forbidden } from '../fhir/outcome.ts';
import type { Resource } from '../fhir/resource.ts';
import type { FhirResponse } from '../fhir/response.ts';

export interface AccessOptions {
  /** Every public FHIR base, without a trailing slash. A reference under one of them is this server's own. */
  baseUrls: readonly string[];
  /** Seals paging cursors. At least 32 random bytes, the same in every process. */
  cursorKey: Buffer;
  /** The permission that an App's operation needs on its type, or nothing if no App declares it. */
  appOperation?: (type: string, name: string) => Permission | undefined;
}

export interface Access {
  /** Checks the request against the grant, narrows it, sends it to the backend and checks what comes back. */
  handle(request: BackendRequest, grant: Grant, backend: FhirBackend, call: Call): Promise<FhirResponse>;
  /** Whether the grant gives the permission on this resource. It does no I/O. */
  allows(grant: Grant, permission: Permission, resource: Resource): boolean;
}

export function createAccess(_options: AccessOptions): Access {
  const unlimited = (grant: Grant): boolean =>
    grant.scopes.some((s) => s.level === 'system' && s.type === '*' && s.permissions.length === 5 && !s.filter.length);
  return {
    async handle(request, grant, backend, call) {
      if (!unlimited(grant)) throw forbidden('This request needs the scope system/*.cruds');
      return backend.handle(request, call);
    },
    allows: unlimited,
  };
}
