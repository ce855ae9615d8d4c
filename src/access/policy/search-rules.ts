/** What a search may ask. These rules look only at the request, so a refusal tells nothing of the data. */
import { fhirError, forbidden, quoted } from '../../fhir/outcome.ts';
import { findParameter } from '../../fhir/search/parameters.ts';
import type { Criterion, Search, Test } from '../../fhir/search/search.ts';
import type { Policy, RuleContext } from './policy.ts';
import { wholePanelOf } from './reach.ts';
import { takesIn } from './rights.ts';
import { insufficientScope, levelOf, requireScope } from './scope-check.ts';

/** Parameters that can test resources which are never returned, in ways that cannot be seen from here. */
const OPAQUE = /^(_filter|_query|_list|_contained|_containedType)(:|$)|^_has:|\./;

/** The types that live in Brazier's own database. An upstream's resources of these types are not the caller's. */
export const KEPT_HERE: ReadonlySet<string> = new Set(['App', 'AuditEvent', 'Subscription']);

/** The search as it may be run: on the types that the grant reaches, and without parameters that cannot be checked. */
export function admitSearch(context: RuleContext, asked: Search, what = 'This search'): Search {
  const { policy } = context;
  const search = asked.type === 'Bundle' && !policy.searchesEverything ? bySubject(asked) : asked;
  const types = searchableTypes(policy, search, what);
  refuseOtherPatients(policy, search, types);
  for (const criterion of search.criteria) checkLinks(context, criterion, types);
  for (const [name] of search.relayed ?? []) checkRelayed(context, name, types);
  if (policy.searchesEverything || search.type === 'App') return search;
  refuseOpaqueParameters(search);
  return types === search.types && search.ignored.length === 0 ? search : { ...search, types, ignored: [] };
}

/** A chain to the patient of a document tests only the Bundle itself, so it needs no scope on Composition. */
function bySubject(search: Search): Search {
  const direct = (criterion: Criterion): Criterion => {
    if (criterion.kind !== 'chain' || criterion.parameter !== 'composition') return criterion;
    const test = criterion.targets[0]?.test;
    if (test?.kind !== 'reference' || !['patient', 'subject'].includes(test.parameter)) return criterion;
    if (test.values.some(({ type = 'Patient' }) => type !== 'Patient')) return criterion;
    return { ...test, name: criterion.name, value: criterion.value };
  };
  return { ...search, criteria: search.criteria.map(direct) };
}

export const namesItsTypes = ({ type, query }: Search): boolean =>
  type !== undefined || query.some(([name]) => name === '_type');

/** A type that is asked for by name needs its scope. A search that names none runs on those that have one. */
function searchableTypes(policy: Policy, search: Search, what: string): readonly string[] {
  if (namesItsTypes(search)) {
    for (const type of search.types) requireScope(policy, type, 's', what);
    return search.types;
  }
  const types = search.types.filter((type) => policy.reach(type, 's').allowances.length > 0);
  if (types.length === 0) throw insufficientScope(`${what} needs a scope such as ${levelOf(policy)}/*.s`);
  return types;
}

/** A modifier that is not understood here. On a reference or in a chain it could test resources of any type. */
function checkRelayed({ policy, appliesGuard }: RuleContext, name: string, types: readonly string[]): void {
  const [code = ''] = name.split(':', 1);
  const isOwnValue = (type: string) => !OPAQUE.test(name) && findParameter(type, code)?.type !== 'reference';
  const isFree = (type: string) => policy.searchesEverything || (policy.reach(type, 's').unlimited && isOwnValue(type));
  if (!appliesGuard && types.every(isFree)) return;
  const scope = types.length === 1 && types.every(isOwnValue) ? types[0] : '*';
  const advice = appliesGuard
    ? ''
    : `. The upstream is asked to only for system/${scope}.s or user/${scope}.s with no filter`;
  const fault = 'Brazier does not support the modifier, or has not loaded the codes for it, so it cannot apply it';
  throw fhirError(400, 'not-supported', `Search parameter ${quoted(name)}: ${fault}${advice}`);
}

function refuseOpaqueParameters({ ignored, query }: Search): void {
  const [name] = ignored.find(([each]) => OPAQUE.test(each)) ?? query.find(([each]) => each === '_list') ?? [];
  if (name === undefined) return;
  throw insufficientScope(`${name} can test data outside the grant, so it needs system/*.s or user/*.s with no filter`);
}

/** The patients that a criterion names. A bare id is taken for a patient's only where it could be nothing else. */
function patientsNamedBy(criterion: Criterion, type: string | undefined): string[] {
  if (criterion.kind === 'token' && criterion.parameter === '_id' && type === 'Patient' && !criterion.modifier) {
    return criterion.values.flatMap(({ code }) => code ?? []);
  }
  if (criterion.kind !== 'reference') return [];
  const isSubject = criterion.parameter === 'patient' || criterion.parameter === 'subject';
  return criterion.values.filter(({ type }) => (type ? type === 'Patient' : isSubject)).map(({ id }) => id);
}

/** Narrowing would make such a search empty, and an app would take that for a patient with no data. */
function refuseOtherPatients(policy: Policy, search: Search, types: readonly string[]): void {
  const named = search.criteria.flatMap((criterion) => patientsNamedBy(criterion, search.type));
  if (search.compartment?.type === 'Patient') named.push(search.compartment.id);
  if (named.length === 0) return;
  const reaches = types.map((type) => policy.reach(type, 's').allowances);
  const isOutside = (id: string) => reaches.some((allowances) => !allowances.some((each) => takesIn(each, id)));
  if (!named.some(isOutside)) return;
  const hasPanel = reaches.flat().some(wholePanelOf);
  const reach = hasPanel ? "the patients of the user's roles" : 'the patient in context';
  throw forbidden(`The search names another patient, and the token's scopes reach only ${reach}`);
}

/** The patients in whose records the search looks, if it says. */
export function patientsInFocus({ type, compartment, criteria }: Search): string[] | undefined {
  if (compartment?.type === 'Patient') return [compartment.id];
  for (const criterion of criteria) {
    if (!('values' in criterion) || !['_id', 'patient', 'subject'].includes(criterion.parameter)) continue;
    const named = patientsNamedBy(criterion, type);
    if (named.length === criterion.values.length) return named;
  }
  return undefined;
}

/** The types that a chain or `_has` leads to, with what it asks of them. Any other test has none. */
export function farEndsOf(test: Test): readonly { types: readonly string[]; test: Test }[] {
  if (test.kind === 'has') return [{ types: [test.type], test: test.test }];
  return test.kind === 'chain' ? test.targets : [];
}

/** A type along a chain or `_has` that the grant cannot search in full. With none, an upstream may follow the links. */
export function limitedTypeIn(policy: Policy, test: Test): string | undefined {
  const ends = farEndsOf(test);
  const types = ends.flatMap((end) => end.types);
  // A reference to any type could also be to an AuditEvent, which must not stop a wildcard's chains.
  const isFree = (type: string) => policy.reach(type, 's').unlimited || (policy.searchesEverything && types.length > 1);
  return types.find((type) => !isFree(type)) ?? ends.map((end) => limitedTypeIn(policy, end.test)).find(Boolean);
}

/** Whether the gateway must follow a chain or `_has` of this search itself. */
export const hasLimitedLinks = (policy: Policy, { criteria }: Search): boolean =>
  criteria.some((criterion) => limitedTypeIn(policy, criterion) !== undefined);

const isReachable = (policy: Policy, type: string): boolean => policy.reach(type, 's').allowances.length > 0;

/** Whether the gateway can search the upstream for this type, as one step of a chain or `_has`. */
export const isFollowable = (policy: Policy, type: string): boolean =>
  isReachable(policy, type) && type !== 'Binary' && !KEPT_HERE.has(type);

/** Each link needs a scope on one of its types, and then leads only to what is visible. */
function requireLinkScopes(policy: Policy, name: string, test: Test): void {
  const ends = farEndsOf(test);
  const types = ends.flatMap((end) => end.types);
  const [first] = types;
  if (first !== undefined && !types.some((type) => isReachable(policy, type))) requireScope(policy, first, 's', name);
  for (const end of ends) requireLinkScopes(policy, name, end.test);
}

/** No search finds what is inside a Bundle, or a type that the upstream is never asked for. */
function canFollow(policy: Policy, test: Test, from: readonly string[]): boolean {
  if (limitedTypeIn(policy, test) === undefined) return true;
  const ends = farEndsOf(test);
  if (test.kind === 'chain' && from.includes('Bundle')) return false;
  const leadsOn = ends.some(({ types }) => types.some((type) => isFollowable(policy, type)));
  return leadsOn && ends.every((end) => canFollow(policy, end.test, end.types));
}

/** Chains and `_has` tell of resources that are never returned, so checking the results cannot make them safe. */
function checkLinks({ policy, appliesGuard }: RuleContext, criterion: Criterion, from: readonly string[]) {
  const { name } = criterion;
  requireLinkScopes(policy, name, criterion);
  if (appliesGuard || canFollow(policy, criterion, from)) return;
  const type = limitedTypeIn(policy, criterion);
  if (type === undefined) return;
  throw insufficientScope(
    `${name} tests ${type} resources that the gateway never sees, so it needs system/${type}.s or user/${type}.s ` +
      'with no filter. Search in two steps instead',
  );
}
