import type { Restriction } from '../backend.ts';
import type { Resource } from '../resource.ts';
import type { Comparison } from './clauses.ts';
import { someValue } from './field.ts';
import { type Filter, lastingFilter, type Selection } from './filter.ts';
import type { Criterion } from './search.ts';
import type { Link, Span, Term, Value } from './values.ts';

const LONG_LIST = 64;
const asSets = new WeakMap<readonly string[], ReadonlySet<string>>();

/** A role's list of patients is long, and is tested again and again. */
export function isAmong(list: readonly string[], value: string): boolean {
  if (list.length < LONG_LIST) return list.includes(value);
  const set = asSets.get(list) ?? new Set(list);
  asSets.set(list, set);
  return set.has(value);
}

function compare(value: Value, comparison: Comparison): boolean {
  // A clause names only the columns of its own kind of value.
  const columns = value as Term & Link & Span;
  switch (comparison.op) {
    case 'in':
      return isAmong(comparison.operand, columns[comparison.column]);
    case 'starts':
      return columns[comparison.column].startsWith(comparison.operand);
    case 'contains':
      return columns[comparison.column].includes(comparison.operand);
    case '<':
      return columns[comparison.column] < comparison.operand;
    case '<=':
      return columns[comparison.column] <= comparison.operand;
    case '>':
      return columns[comparison.column] > comparison.operand;
    case '>=':
      return columns[comparison.column] >= comparison.operand;
  }
}

function selects(
  { fields, clauses }: Selection,
  resource: Resource,
  baseUrl: string,
  inItem?: (item: number) => boolean,
) {
  const passes = (value: Value, item: number) =>
    clauses.some((clause) => clause.every((comparison) => compare(value, comparison))) && (inItem?.(item) ?? true);
  return fields.some((field) => someValue(field, resource, baseUrl, passes));
}

function holds(filter: Filter, resource: Resource, baseUrl: string): boolean {
  switch (filter.op) {
    case 'value':
      return selects(filter, resource, baseUrl);
    case 'and':
      return filter.filters.every((part) => holds(part, resource, baseUrl));
    case 'or':
      return filter.filters.some((part) => holds(part, resource, baseUrl));
    case 'not':
      return !holds(filter.filter, resource, baseUrl);
    case 'item': {
      const [first, ...others] = filter.parts;
      const othersHold = (item: number) =>
        others.every((part) => selects(part, resource, baseUrl, (at) => at === item));
      return first !== undefined && selects(first, resource, baseUrl, othersHold);
    }
    default:
      return false;
  }
}

function baseUrlOf(criterion: Criterion): string {
  const tests = criterion.kind === 'composite' ? criterion.values.flat() : [criterion];
  for (const test of tests) if ('baseUrl' in test && test.baseUrl) return test.baseUrl;
  return criterion.baseUrl ?? '';
}

/** Whether the resource meets every criterion. A chain or `_has` is never met, since it needs other resources. */
export function matches(resource: Resource, criteria: readonly Criterion[]): boolean {
  return criteria.every((each) => holds(lastingFilter(each, resource.resourceType), resource, baseUrlOf(each)));
}

export function matchesRestriction(resource: Resource, restriction: Restriction): boolean {
  return restriction === 'all' || restriction.some((criteria) => matches(resource, criteria));
}
