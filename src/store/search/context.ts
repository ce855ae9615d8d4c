import type { Database, Reader, Statement } from '../../db/database.ts';
import type { Memory } from '../../fhir/backend.ts';
import type { Subset } from '../../fhir/query.ts';
import type { ResourceVersion } from '../../fhir/resource.ts';
import type { Filter } from '../../fhir/search/filter.ts';
import { StoredVersion } from '../../fhir/stored-version.ts';
import { trimResource } from '../../fhir/subset.ts';
import { type Column, type Pack, packed, unpack } from '../packed.ts';
import { requireIndexed } from '../reindex/stale.ts';
import { shareOf, withBytes } from '../texts.ts';
import type { Position } from './order.ts';
import { type PageRow, type Plan, pageQuery, type Row } from './query.ts';

/** Where a search reads, and the settings that bound it. */
export interface SearchContext {
  /** The database, or a transaction whose writes the search must see. */
  reader: Database | Reader;
  /** The FHIR base, such as `http://localhost:5001/fhir`. */
  baseUrl: string;
  /** `limits.page_size`. */
  pageSize: number;
  /** How much text ends a page. */
  pageBytes: number;
  /** Where large texts are counted before they are read. */
  memory?: Memory;
  /** `limits.include_depth`. */
  includeDepth: number;
  /** `limits.search_seconds`. */
  searchSeconds: number;
}

/** A current resource with its key in the `resource` table. */
export type Found = Required<ResourceVersion> & { key: number };

/** Runs a statement. One that is not `quick` holds up no other request, and has a time limit. */
export function select<Result>(context: SearchContext, statement: Statement, quick: boolean): Promise<Result[]> {
  const { reader, searchSeconds } = context;
  const { sql, params = [] } = statement;
  if (!('allSlow' in reader)) return reader.all(sql, params);
  return quick ? reader.allOfPage(sql, params) : reader.allSlow(sql, params, searchSeconds * 1000);
}

/** Waits or throws if these filters read rows that are being reindexed. */
export const whenIndexed = ({ baseUrl, reader }: SearchContext, filters: () => readonly Filter[]): Promise<void> =>
  requireIndexed(baseUrl, 'allSlow' in reader, filters);

/** Up to `limit` matches in the plan's order, each with the values that it was ordered by as `more`. */
export async function selectPage(
  context: SearchContext,
  plan: Plan,
  limit: number,
  position?: Position,
  offset?: number,
): Promise<PageRow[]> {
  const { reader, pageBytes } = context;
  const sorted = plan.order.map(({ holds }, at): Column => [`s${at}`, holds]);
  const page = pageQuery(reader.engine, plan, limit, pageBytes, position, offset);
  // A reach grows with the matches that are passed over.
  const quick = plan.quick && !(offset && plan.reach !== undefined);
  const [pack] = await select<Pack>(context, packed(reader.engine, page, sorted), quick);
  return unpack(pack, sorted.length, shareOf(pageBytes, limit)) as PageRow[];
}

/** The rows with all their texts. No match is a deletion, so each has one. */
export const readTexts = ({ reader, memory }: SearchContext, rows: PageRow[]): Promise<Row[]> =>
  withBytes(reader, rows, memory) as Promise<Row[]>;

export const versionOf = ({ type, id, version, updated, json }: Row): StoredVersion =>
  new StoredVersion(type, id, version, updated, json);

/** A version with only the elements that were asked for. */
export const trimmed = (row: Row, subset: Subset | undefined): Row =>
  subset ? { ...row, json: Buffer.from(trimResource(row.json.toString(), subset)) } : row;
