import { fhirError } from '../../fhir/outcome.ts';
import { matches, matchesRestriction } from '../../fhir/search/match.ts';
import type { Search } from '../../fhir/search/search.ts';
import { findMatches } from '../search/index.ts';
import { searchContext } from '../search-context.ts';
import type { Step, View } from './step.ts';

/** What a condition found: a stored version, or what an earlier step of the transaction writes. */
export type Match = { id: string; versionId: string; step?: undefined } | { id: string; step: Step };

/** Finds the match of a condition among the stored resources, as changed by the steps that were added. */
export class Conditions {
  readonly #view: View;
  /** By type, then by id. */
  readonly #pending = new Map<string, Map<string, Step>>();

  constructor(view: View) {
    this.#view = view;
  }

  add(step: Step): void {
    if (step.action !== 'write') return;
    const ofType = this.#pending.get(step.type) ?? new Map<string, Step>();
    this.#pending.set(step.type, ofType.set(step.id, step));
  }

  /** The one match that the caller may see, if there is one. Several are a 412. */
  async findOne(type: string, condition: Search): Promise<Match | undefined> {
    const { reader, settings, guard } = this.#view;
    const pending = this.#pending.get(type) ?? new Map<string, Step>();
    // What a chain leads to is judged by what is stored, so a stored match stands unless it is being deleted.
    const chained = condition.criteria.some(({ kind }) => kind === 'chain' || kind === 'has');
    const isSuperseded = (id: string) => pending.has(id) && !(chained && pending.get(id)?.next);

    const found: Match[] = [];
    let superseding = 0;
    for (const step of pending.values()) {
      if (step.previous) superseding++;
      if (this.#willMatch(step, condition)) found.push({ id: step.id, step });
    }
    for (const stored of await findMatches(searchContext(reader, settings), condition, guard, 2 + superseding)) {
      if (!isSuperseded(stored.id)) found.push(stored);
    }
    if (found.length > 1) {
      throw fhirError(
        412,
        'multiple-matches',
        `${describe(type, condition)} matches more than one resource. Narrow it`,
      );
    }
    return found[0];
  }

  #willMatch({ type, id, next }: Step, { criteria }: Search): boolean {
    if (!next) return false;
    const resource = next.id === id ? next : { ...next, id };
    return matches(resource, criteria) && matchesRestriction(resource, this.#view.guard?.visible(type) ?? 'all');
  }
}

/** A condition as a query, the same whatever the order of its parameters. */
export function describe(type: string, { criteria }: Search): string {
  const encode = (value: string) => value.replace(/[%&]/g, encodeURIComponent);
  const pairs = criteria.map(({ name, value }) => `${name}=${encode(value)}`);
  return `${type}?${pairs.sort().join('&')}`;
}
