import type { Reader } from '../../db/database.ts';
import type { Guard } from '../../fhir/backend.ts';
import type { WriteRequest } from '../../fhir/request.ts';
import type { Resource } from '../../fhir/resource.ts';
import type { Search } from '../../fhir/search/search.ts';
import { contentOf, type VersionRow } from '../rows.ts';
import type { StoreSettings } from '../types.ts';

/** A write as it was asked for: alone, or as an entry of a transaction. */
export interface WriteEntry {
  request: WriteRequest;
  /** Its place in the transaction. */
  entry?: number;
  fullUrl?: string;
}

/** A write whose target is known. */
export interface Step extends WriteEntry {
  type: string;
  id: string;
  /** `none`: a delete that found nothing. `match`: a conditional create that found its resource. */
  action: 'write' | 'match' | 'none';
  /** The target's latest version, which may be its deletion. */
  latest?: VersionRow;
  /** The content of `latest`. */
  previous?: Resource;
  /** The content to write. Missing for a delete. */
  next?: Resource;
  /** Set for a conditional update that matched nothing, and so may only create. */
  unmatched?: boolean;
}

/** What one attempt at a write reads from, and within which limits. */
export interface View {
  reader: Reader;
  settings: StoreSettings;
  guard?: Guard;
  now: number;
}

/** Every step is made here, with the same keys in the same order, which keeps the code that reads them fast. */
export function stepOf(
  { request, entry, fullUrl }: WriteEntry,
  action: Step['action'],
  id: string,
  latest?: VersionRow,
): Step {
  const previous = action === 'write' ? contentOf(latest) : undefined;
  return { request, entry, fullUrl, type: request.type, id, action, latest, previous, next: undefined };
}

export const conditionOf = (request: WriteRequest): Search | undefined =>
  request.kind === 'create' ? request.ifNoneExist : request.condition;

/** The number of the version that a step writes. */
export const nextVersion = ({ latest }: Pick<Step, 'latest'>): number => (latest?.version ?? 0) + 1;
