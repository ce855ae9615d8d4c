import type { Resource } from '../../fhir/resource.ts';
import { type Field, someValue } from '../../fhir/search/field.ts';
import { lastingFilter } from '../../fhir/search/filter.ts';
import { matches } from '../../fhir/search/match.ts';
import type { Criterion } from '../../fhir/search/search.ts';
import type { Step } from './step.ts';

/** What a transaction is writing to one type, searchable before any of it is stored. */
export class PendingWrites {
  /** How many stored resources are being changed or deleted. */
  readonly replacing: number;
  readonly #type: string;
  readonly #steps: Map<string, Step>;
  readonly #contents: Resource[];
  /** Built on demand. Without them, a bundle with a condition in each entry would take quadratic time. */
  readonly #indexes = new Map<Field, Map<string, Resource[]>>();

  constructor(type: string, steps: readonly Step[]) {
    this.replacing = steps.filter(({ previous }) => previous).length;
    this.#type = type;
    this.#steps = new Map(steps.map((step) => [step.id, step]));
    this.#contents = steps.flatMap(({ id, next }) => (next ? [{ ...next, id }] : []));
  }

  get(id: string): Step | undefined {
    return this.#steps.get(id);
  }

  find(criteria: readonly Criterion[]): Resource[] {
    if (this.#contents.length === 0) return [];
    const candidates = criteria.map((criterion) => this.#lookUp(criterion)).find(Boolean) ?? this.#contents;
    return candidates.filter((resource) => matches(resource, criteria));
  }

  /** All that may meet a criterion which asks for whole token values, such as an identifier. */
  #lookUp(criterion: Criterion): Resource[] | undefined {
    const filter = lastingFilter(criterion, this.#type);
    if (criterion.kind !== 'token' || filter.op !== 'value') return undefined;
    const values: string[] = [];
    for (const clause of filter.clauses) {
      const comparison = clause.find(({ column }) => column === 'value');
      if (comparison?.op !== 'in') return undefined;
      values.push(...comparison.operand);
    }
    const found = filter.fields.flatMap((field) => values.flatMap((value) => this.#indexOf(field).get(value) ?? []));
    return [...new Set(found)];
  }

  #indexOf(field: Field): Map<string, Resource[]> {
    const known = this.#indexes.get(field);
    if (known) return known;
    const index = new Map<string, Resource[]>();
    for (const resource of this.#contents) {
      someValue(field, resource, '', (term) => {
        if ('value' in term && !index.get(term.value)?.push(resource)) index.set(term.value, [resource]);
        return false;
      });
    }
    this.#indexes.set(field, index);
    return index;
  }
}
