import type { Reader, SqlValue } from '../db/database.ts';
import { invalid, notFound } from '../fhir/outcome.ts';
import type { HistoryRequest } from '../fhir/request.ts';
import type { HistoryEntry, HistoryResponse } from '../fhir/response.ts';
import { StoredVersion } from '../fhir/stored-version.ts';
import { type Column, type Pack, type PackedRow, packed, unpack } from './packed.ts';
import { labelOf, readLatest, SIZED_COLUMNS } from './rows.ts';
import type { SearchContext } from './search/index.ts';
import { fitting, shareOf, withBytes } from './texts.ts';

type Table = 'resource' | 'resource_history';
type Condition = readonly [sql: string, ...params: SqlValue[]];

/** Newest first. A version keeps its place in this order when it is replaced, so pages neither skip nor repeat. */
const ORDER = 'order by updated desc, key desc, version desc';

const HOW_WRITTEN: readonly Column[] = [
  ['method', 'word'],
  ['created', 'integer'],
];

/** One page of the history of the system, a type or a resource. */
export async function history(context: SearchContext, request: HistoryRequest): Promise<HistoryResponse> {
  const { reader: source, searchSeconds, pageBytes } = context;
  const level = await levelOf(source, request);
  const reader: Reader =
    mayScan(request) && 'allSlow' in source
      ? { engine: source.engine, all: (sql, params = []) => source.allSlow(sql, params, searchSeconds * 1000) }
      : source;
  const filter = (table: Table) => [level, ...timeConditions(request, table)];
  const counted = isCounted(request) ? await count(reader, filter) : undefined;
  if (request.count === 0) return { kind: 'history', entries: [], total: counted };

  const after = cursorConditions(request.cursor);
  const rows = await newest(reader, (table) => [...filter(table), ...after], request.count + 1, pageBytes);
  const page = fitting(rows, request.count, pageBytes);
  const last = rows.length > page.length ? page.at(-1) : undefined;
  const next = last && `${last.updated}-${last.key}-${last.version}`;
  const isWhole = !last && request.cursor === undefined && request.total !== 'none';
  const total = isWhole ? page.length : counted;
  return { kind: 'history', entries: (await withBytes(source, page, context.memory)).map(entryOf), total, next };
}

/** Counting the versions of a type or of the system reads them all, so that must be asked for. */
function isCounted({ id, count, total }: HistoryRequest): boolean {
  return total === undefined ? id !== undefined || count === 0 : total !== 'none';
}

/** Whether the query may pass over many rows that it does not return. */
function mayScan(request: HistoryRequest): boolean {
  return request.id === undefined && (request.type === undefined || request.at !== undefined || isCounted(request));
}

async function levelOf(reader: Reader, { type, id }: HistoryRequest): Promise<Condition> {
  // No wildcard scope covers the audit trail, so it is no part of the system's history.
  if (type === undefined) return ["type <> 'AuditEvent'"];
  if (id === undefined) return ['type = ?', type];
  const latest = await readLatest(reader, type, id);
  if (!latest) throw notFound(type, id);
  return ['key = ?', latest.key];
}

function timeConditions({ since, at }: HistoryRequest, table: Table): Condition[] {
  const conditions: Condition[] = [];
  if (since !== undefined) conditions.push(['updated >= ?', Math.ceil(since)]);
  if (at) conditions.push(['updated < ?', Math.ceil(at.to)]);
  if (at && table === 'resource_history') conditions.push(['replaced > ?', Math.floor(at.from)]);
  return conditions;
}

function cursorConditions(cursor: string | undefined): Condition[] {
  if (cursor === undefined) return [];
  if (!/^\d{1,15}-\d{1,15}-\d{1,15}$/.test(cursor)) {
    throw invalid('_cursor is not one of this history. Follow the next link as it was given');
  }
  const place = cursor.split('-').map(Number);
  // The first condition is implied by the second, but is the one that an index on `resource` can serve.
  return [
    ['(updated, key) <= (?, ?)', ...place.slice(0, 2)],
    ['(updated, key, version) < (?, ?, ?)', ...place],
  ];
}

function from(table: Table, filter: (table: Table) => Condition[]): { sql: string; params: SqlValue[] } {
  const conditions = filter(table);
  return {
    sql: `from ${table} where ${conditions.map(([sql]) => sql).join(' and ')}`,
    params: conditions.flatMap(([, ...params]) => params),
  };
}

/** Both tables are read in one statement, so that a version which moves between them is seen once. */
async function newest(
  reader: Reader,
  filter: (table: Table) => Condition[],
  limit: number,
  bytes: number,
): Promise<PackedRow[]> {
  const share = shareOf(bytes, limit);
  const [current, replaced] = [from('resource', filter), from('resource_history', filter)];
  const page = {
    sql: `select * from (select ${SIZED_COLUMNS} ${current.sql} order by updated desc, key desc limit ?) as latest
     union all select * from (select ${SIZED_COLUMNS} ${replaced.sql} ${ORDER} limit ?) as earlier
     ${ORDER} limit ?`,
    params: [share, ...current.params, limit, share, ...replaced.params, limit, limit],
  };
  const { sql, params } = packed(reader.engine, page, HOW_WRITTEN);
  return unpack((await reader.all<Pack>(sql, params))[0], HOW_WRITTEN.length, share);
}

async function count(reader: Reader, filter: (table: Table) => Condition[]): Promise<number | undefined> {
  const [current, replaced] = [from('resource', filter), from('resource_history', filter)];
  const sql = `select (select count(*) ${current.sql}) + (select count(*) ${replaced.sql}) as total`;
  return (await reader.all<{ total: number }>(sql, [...current.params, ...replaced.params]))[0]?.total;
}

function entryOf(row: PackedRow): HistoryEntry {
  const { type, id, version, updated, json } = row;
  const [method, created] = row.more;
  const written = { method: method as HistoryEntry['method'], created: created === 1 };
  return Object.assign(json ? new StoredVersion(type, id, version, updated, json) : labelOf(row), written);
}
