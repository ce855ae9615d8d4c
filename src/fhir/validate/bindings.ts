/** Required bindings (terminologies.html#required). */
import { valueSet } from '../definitions.ts';
import { isObject, type Json } from '../resource.ts';
import { type Check, shown } from './faults.ts';

const MOST_CODES_LISTED = 15;

function describe(id: string): string {
  const { url, codes } = valueSet(id);
  const all = Object.values(codes).flat();
  return all.length <= MOST_CODES_LISTED ? `${url} (${all.join(', ')})` : url;
}

export function boundCode(id: string): Check {
  const codes = new Set<Json>(Object.values(valueSet(id).codes).flat());
  return (value, faults) => {
    if (!codes.has(value)) faults.add('code-invalid', `must be a code of ${describe(id)}, not ${shown(value)}`);
  };
}

/** At least one coding must be from the value set, unless the concept holds only extensions. */
export function boundConcept(id: string): Check {
  const bySystem = new Map<unknown, readonly unknown[]>(Object.entries(valueSet(id).codes));
  const isMember = (coding: Json) => isObject(coding) && bySystem.get(coding.system)?.includes(coding.code);
  return (value, faults) => {
    if (!isObject(value) || (value.coding === undefined && value.text === undefined)) return;
    if (Array.isArray(value.coding) && value.coding.some(isMember)) return;
    const systems = [...bySystem.keys()].join(' or ');
    faults.add('code-invalid', `must have a coding with the system ${systems} and a code of ${describe(id)}`);
  };
}
