/** Puts a grant's limits into the searches for an upstream. That saves pages; only the checks on the results protect. */
import { compartmentParameters } from '../fhir/compartment.ts';
import { parseCriteria } from '../fhir/search/parse.ts';
import type { Criterion, Search } from '../fhir/search/search.ts';
import type { Policy } from './policy.ts';
import type { Allowance } from './reach.ts';

/** The searches that together stand for one: a search of several types under limits goes type by type. */
export function narrowedSearches(policy: Policy, search: Search): Search[] {
  if (policy.searchesEverything) return [search];
  const { compartment } = search;
  const hasMembers = (type: string) =>
    !compartment || compartment.type === type || compartmentParameters(compartment.type, type).length > 0;
  return search.types.filter(hasMembers).map((type) => narrowed(policy, { ...search, type, types: [type] }, type));
}

function narrowed(policy: Policy, search: Search, type: string): Search {
  const { unlimited, allowances } = policy.reach(type, 's');
  if (unlimited) return search;
  const isNew = (term: Criterion) => !search.criteria.some((criterion) => isSameTest(criterion, term));
  const criteria = [...search.criteria, ...commonTerms(type, allowances, policy.baseUrl).filter(isNew)];
  // A record lies within its patient's compartment, and many servers cannot search compartments.
  const { compartment } = search;
  const isImplied = compartment?.type === 'Patient' && allowances.every(({ patient }) => patient === compartment.id);
  return { ...search, criteria, compartment: isImplied ? undefined : compartment };
}

function isSameTest(a: Criterion, b: Criterion): boolean {
  return a.name === b.name && (a.value === b.value || (a.name === 'patient' && `Patient/${a.value}` === b.value));
}

/** A query has no OR across parameters. So a parameter is sent if every allowance has it, with all their values. */
function commonTerms(type: string, allowances: readonly Allowance[], baseUrl: string): readonly Criterion[] {
  const [first, ...others] = allowances;
  if (others.length === 0) return first?.criteria ?? [];
  return (first?.criteria ?? []).flatMap((term) => {
    const rivals = others.map(({ criteria }) => criteria.find(({ name }) => name === term.name)?.value);
    const values = [...new Set([term.value, ...rivals])];
    if (values.length === 1) return [term];
    // With a modifier such as `:not`, a comma does not mean "either".
    if (values.includes(undefined) || term.name.includes(':')) return [];
    return parseCriteria(type, [[term.name, values.join(',')]], { baseUrl });
  });
}
