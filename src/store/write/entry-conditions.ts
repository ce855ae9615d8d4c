/** Conditions that name another entry of their transaction, as in `subject=urn:uuid:…`. */
import type { WriteRequest } from '../../fhir/request.ts';
import type { Criterion } from '../../fhir/search/search.ts';
import type { Conditions } from './conditions.ts';
import { conditionOf, type WriteEntry } from './step.ts';

/** Deeper than any real chain of patient, encounter, order and result; it bounds the passes over a bundle. */
const MAX_ROUNDS = 16;

const namesOf = ({ kind, value }: Criterion): string[] => (kind === 'reference' ? value.split(',') : []);

/** The entries in rounds, each after the entries that its condition names. Nearly always there is one round. */
export function inRounds(entries: readonly WriteEntry[]): (readonly WriteEntry[])[] {
  const named = (entry: WriteEntry) => conditionOf(entry.request)?.criteria.flatMap(namesOf) ?? [];
  const rounds: (readonly WriteEntry[])[] = [];
  let left = entries;
  while (left.length > 1 && rounds.length < MAX_ROUNDS && left.some((entry) => named(entry).length > 0)) {
    const unknown = new Set(left.map(({ fullUrl }) => fullUrl));
    const waits = (entry: WriteEntry) => named(entry).some((name) => unknown.has(name));
    const ready = left.filter((entry) => !waits(entry));
    if (ready.length === 0 || ready.length === left.length) break;
    rounds.push(ready);
    left = left.filter(waits);
  }
  return [...rounds, left];
}

/** The entry, with each fullUrl in its condition replaced by the `Type/id` that it stands for. */
export function withIdentities(entry: WriteEntry, identities: Map<string, string>, conditions: Conditions): WriteEntry {
  const { request } = entry;
  const criteria = conditionOf(request)?.criteria;
  if (!criteria?.flatMap(namesOf).some((name) => identities.has(name))) return entry;
  const replaced = (criterion: Criterion) => namesOf(criterion).map((name) => identities.get(name) ?? name);
  const query = criteria.map((each) => [each.name, replaced(each).join(',') || each.value] as const);
  const key = request.kind === 'create' ? 'ifNoneExist' : 'condition';
  return { ...entry, request: { ...request, [key]: conditions.parse(request.type, query) } as WriteRequest };
}
