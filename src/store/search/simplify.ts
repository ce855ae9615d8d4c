/** Rewrites a filter on stored resources as a cheaper one that means the same. */
import { type Comparison, groupBy } from '../../fhir/search/clauses.ts';
import { allOf, anyOf, type Filter, type Selection } from '../../fhir/search/filter.ts';
import { isAmong } from '../../fhir/search/match.ts';
import { allBelongTo } from './driver.ts';

export const partsOf = (filter: Filter): readonly Filter[] => (filter.op === 'and' ? filter.filters : [filter]);

function within(narrow: Comparison, wide: Comparison): boolean {
  if (narrow.column !== wide.column || narrow.op !== 'in' || wide.op !== 'in') return false;
  return narrow.operand.every((value) => isAmong(wide.operand, value));
}

function implies(narrow: Filter, wide: Selection): boolean {
  return (
    narrow.op === 'value' &&
    narrow.fields.every((field) => wide.fields.includes(field)) &&
    narrow.clauses.every((own) => wide.clauses.some((clause) => clause.every((w) => own.some((n) => within(n, w)))))
  );
}

/** Both filters, less what the first makes sure of: a search for a patient needs no test of the patient's compartment. */
export function restrict(filter: Filter, restriction: Filter): Filter {
  const known = partsOf(filter);
  const rest = (part: Filter): Filter => {
    if (part.op === 'value') return known.some((each) => implies(each, part)) ? allOf([]) : part;
    if (part.op === 'and') return allOf(part.filters.map(rest));
    return part.op === 'or' ? anyOf(part.filters.map(rest)) : part;
  };
  return allOf([filter, rest(restriction)]);
}

/** Whether only a resource of these types can pass the filter. */
function needsType(filter: Filter, types: readonly string[]): boolean {
  if (filter.op === 'or') return filter.filters.every((part) => needsType(part, types));
  return filter.op === 'value' && allBelongTo(filter, types);
}

/** Alternatives that ask the same of several fields, as one. */
function merged(filters: readonly Filter[]): Filter {
  const asked = (part: Filter) =>
    part.op === 'value' && part.fields[0].kind === 'reference' ? JSON.stringify(part.clauses) : part;
  return anyOf(
    groupBy(filters, asked).map(([first, ...others]) => {
      if (first.op !== 'value') return first;
      return {
        ...first,
        fields: [...first.fields, ...others.flatMap((other) => (other.op === 'value' ? other.fields : []))],
      };
    }),
  );
}

/** A filter with a branch for each type, such as a compartment's, without the tests of types that its fields make. */
export function acrossTypes(filter: Filter): Filter {
  if (filter.op === 'or') {
    const flat = anyOf(filter.filters.map(acrossTypes));
    return flat.op === 'or' ? merged(flat.filters) : flat;
  }
  if (filter.op !== 'and') return filter;
  const isImplied = (part: Filter) =>
    part.op === 'type' && filter.filters.some((other) => needsType(other, part.types));
  return allOf(filter.filters.filter((part) => !isImplied(part)).map(acrossTypes));
}
