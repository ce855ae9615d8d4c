import type { Database, Reader, Write } from '../../db/database.ts';
import type { Guard, Restriction } from '../../fhir/backend.ts';
import { fhirError } from '../../fhir/outcome.ts';
import type { OperationRequest } from '../../fhir/request.ts';
import type { Resource, ResourceVersion } from '../../fhir/resource.ts';
import type { SearchResponse } from '../../fhir/response.ts';
import type { Search } from '../../fhir/search/search.ts';

/** Where a search reads, and the settings that bound it. */
export interface SearchContext {
  /** The database, or a transaction whose writes the search must see. */
  reader: Database | Reader;
  /** The FHIR base, such as `http://localhost:5001/fhir`. */
  baseUrl: string;
  /** `limits.page_size`. */
  pageSize: number;
  /** `limits.include_depth`. */
  includeDepth: number;
  /** `limits.search_seconds`. */
  searchSeconds: number;
}

/** A current resource with its key in the `resource` table. */
export type Found = Required<ResourceVersion> & { key: number };

export interface Scan {
  type: string;
  /** Every one must hold. */
  restrictions: readonly Restriction[];
  /** For the links of chains within the restrictions. */
  guard?: Pick<Guard, 'visible'>;
  /** Last updated strictly after this time. */
  since?: number;
  /** Last updated at or before this time. */
  until?: number;
  /** The key of the last resource of the batch before. */
  after?: number;
  limit: number;
}

const unbuilt = () => fhirError(501, 'not-supported', 'Search is not built yet');

/** The index rows of these resources. `_id` and `_lastUpdated` are read from the `resource` table instead. */
export function indexWrites(_resources: readonly { key: number; resource: Resource }[], _baseUrl: string): Write[] {
  return [];
}

/** Removes the index rows of these resources: on delete, and on update before `indexWrites`. */
export function unindexWrites(_keys: readonly number[]): Write[] {
  return [];
}

/** One page of a search, with its includes. */
export async function runSearch(_context: SearchContext, _search: Search, _guard?: Guard): Promise<SearchResponse> {
  throw unbuilt();
}

/** Up to `limit` matches of a condition, without their text. */
export async function findMatches(
  _context: SearchContext,
  _search: Search,
  _guard: Guard | undefined,
  _limit: number,
): Promise<Omit<Found, 'json'>[]> {
  throw unbuilt();
}

/** The next batch of a type's resources, in the order of their keys. */
export async function scanResources(_context: SearchContext, _scan: Scan): Promise<Found[]> {
  throw unbuilt();
}

/** One page of `Patient/$everything`. */
export async function runEverything(
  _context: SearchContext,
  _request: OperationRequest,
  _guard?: Guard,
): Promise<SearchResponse> {
  throw unbuilt();
}
