import type { Database, Reader, Statement } from '../../db/database.ts';
import { fhirError } from '../../fhir/outcome.ts';
import type { ResourceVersion } from '../../fhir/resource.ts';
import type { Row } from './query.ts';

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

/** Below what either engine can bind and parse. */
const MAX_VALUES = 30_000;
const MAX_LENGTH = 2_000_000;

/** Runs a statement. One that is not `quick` holds up no other request, and has a time limit. */
export function select<Result>(context: SearchContext, statement: Statement, quick: boolean): Promise<Result[]> {
  const { reader, searchSeconds } = context;
  const { sql, params = [] } = statement;
  if (params.length > MAX_VALUES || sql.length > MAX_LENGTH) {
    throw fhirError(400, 'too-costly', 'The search has too many values and chains to run at once. Split it up');
  }
  return quick || !('allSlow' in reader) ? reader.all(sql, params) : reader.allSlow(sql, params, searchSeconds * 1000);
}

export function versionOf({ type, id, version, updated, json }: Row): Required<ResourceVersion> {
  return { type, id, versionId: String(version), lastUpdated: updated, json };
}
