import { compartmentDefinition } from './definitions.ts';
import type { Compartment, Criterion } from './search/search.ts';

export { COMPARTMENT_TYPES } from './definitions.ts';

/** The reference parameters that put a resource of `type` in a compartment of `compartmentType`. */
export function compartmentParameters(compartmentType: string, type: string): readonly string[] {
  return (compartmentDefinition(compartmentType)?.[type] ?? []).filter((parameter) => parameter !== '{def}');
}

/** The criterion `parameter=Type/id`, for one id or any of several. */
export function referenceCriterion(
  parameter: string,
  type: string,
  ids: readonly string[],
  baseUrl: string,
): Criterion {
  const value = ids.map((id) => `${type}/${id}`).join(',');
  return { name: parameter, value, parameter, kind: 'reference', values: ids.map((id) => ({ type, id })), baseUrl };
}

/** The criterion `_id=id`, for one id or any of several. */
export function idCriterion(ids: readonly string[]): Criterion {
  return { name: '_id', value: ids.join(','), parameter: '_id', kind: 'token', values: ids.map((code) => ({ code })) };
}

/** The members of `type` in a compartment, as the alternatives of a Restriction. The owner is a member too. */
export function compartmentRestriction(compartment: Compartment, type: string, baseUrl: string): Criterion[][] {
  const ids = [compartment.id];
  const members = compartmentParameters(compartment.type, type).map((parameter) => [
    referenceCriterion(parameter, compartment.type, ids, baseUrl),
  ]);
  return type === compartment.type ? [[idCriterion(ids)], ...members] : members;
}
