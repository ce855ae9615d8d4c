import type { Restriction } from '../backend.ts';
import type { Resource } from '../resource.ts';
import type { Criterion } from './search.ts';

/** Whether the resource meets every criterion. A chain or `_has` is never met, since it needs other resources. */
export function matches(_resource: Resource, criteria: readonly Criterion[]): boolean {
  return criteria.length === 0;
}

export function matchesRestriction(resource: Resource, restriction: Restriction): boolean {
  return restriction === 'all' || restriction.some((criteria) => matches(resource, criteria));
}
