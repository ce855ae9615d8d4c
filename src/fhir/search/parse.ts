import { fhirError } from '../outcome.ts';
import type { Query } from '../request.ts';
import type { Compartment, Criterion, Search, SearchOptions } from './search.ts';

/** A search as the URL and the `Prefer` header give it. */
export interface SearchInput {
  /** Missing for a search of the system or of a whole compartment. */
  type?: string;
  compartment?: Compartment;
  /** The URL's parameters, then those of a form body. `_format` and `_pretty` are passed over. */
  query: Query;
  handling?: 'strict' | 'lenient';
}

/** Parses a search. Throws a FhirError (400) for a bad value or modifier. */
export function parseSearch(_input: SearchInput, _options: SearchOptions): Search {
  throw fhirError(501, 'not-supported', 'Search is not built yet');
}

/** Parses the condition of a conditional write or reference. An empty one, or an unknown parameter, is a 400. */
export function parseCondition(_type: string, _query: Query, _options: SearchOptions): Search {
  throw fhirError(501, 'not-supported', 'Search is not built yet');
}

/** Parses a scope's or subscription's filter strictly. Chains and `_has` are a 400, since `matches` sees one resource. */
export function parseCriteria(_type: string, _query: Query, _options: SearchOptions): Criterion[] {
  throw fhirError(501, 'not-supported', 'Search is not built yet');
}
