import type { Permission } from '../fhir/backend.ts';
import type { Query } from '../fhir/request.ts';

/** A SMART resource scope, v1 or v2, by its meaning. */
export interface ResourceScope {
  /** The scope as it was spelled. */
  readonly text: string;
  readonly level: 'patient' | 'user' | 'system';
  /** A resource type or `*`. */
  readonly type: string;
  readonly permissions: readonly Permission[];
  /** The `?name=value` parameters, all of which must match. */
  readonly filter: Query;
}
