import type { Query, Subset } from '../request.ts';

/** One parameter of a search. Its values are alternatives. */
export interface Criterion {
  /** The parameter as it would be written in a query, with modifiers and chains. */
  name: string;
  value: string;
}

/** A search, parsed once. */
export interface Search {
  /** The types searched: one, those of `_type`, or all. */
  types: readonly string[];
  /** Every one must hold. */
  criteria: readonly Criterion[];
  count: number;
  subset?: Subset;
  cursor?: string;
  /** The parameters that were applied, without the cursor: what the `self` link lists. */
  query: Query;
}
