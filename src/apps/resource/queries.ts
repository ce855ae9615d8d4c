/** Read, search and history of Apps. They see masked versions only. */
import type { Reader, SqlValue } from '../../db/database.ts';
import { gone, notFound } from '../../fhir/outcome.ts';
import type { HistoryRequest, ReadRequest } from '../../fhir/request.ts';
import type { HistoryResponse, ReadResponse, SearchResponse } from '../../fhir/response.ts';
import { matches } from '../../fhir/search/match.ts';
import type { Search } from '../../fhir/search/search.ts';
import { readCurrentVersions, readVersion, type VersionRow, versionOf } from './tables.ts';

export async function readApp(reader: Reader, { id, versionId }: ReadRequest): Promise<ReadResponse> {
  if (versionId !== undefined && !/^[1-9]\d{0,8}$/.test(versionId)) throw notFound('App', id);
  const row = await readVersion(reader, id, versionId === undefined ? undefined : Number(versionId));
  if (!row) throw notFound('App', id);
  if (row.json === null) throw gone('App', id);
  return { kind: 'read', resource: versionOf(row) };
}

/** Every match, in order. Apps are few, so they are matched in memory. */
export async function findApps(reader: Reader, { criteria, sort, compartment }: Search): Promise<VersionRow[]> {
  const rows = compartment ? [] : await readCurrentVersions(reader);
  const found = rows
    .map((row) => ({ row, app: JSON.parse(row.json ?? '') }))
    .filter(({ app }) => matches(app, criteria));
  for (const { parameter, descending } of sort.toReversed()) {
    const keyOf = ({ app }: (typeof found)[number]): string =>
      parameter === '_lastUpdated' ? app.meta.lastUpdated : (app[parameter.replace('_', '')] ?? '');
    found.sort((a, b) => keyOf(a).localeCompare(keyOf(b), 'en') * (descending ? -1 : 1));
  }
  return found.map(({ row }) => row);
}

export async function searchApps(reader: Reader, search: Search): Promise<SearchResponse> {
  const rows = await findApps(reader, search);
  const start = Number(search.cursor ?? 0);
  const end = start + search.count;
  return {
    kind: 'searchset',
    matches: rows.slice(start, end).map(versionOf),
    includes: [],
    total: search.total === 'none' ? undefined : rows.length,
    next: search.count > 0 && end < rows.length ? String(end) : undefined,
  };
}

export async function appHistory(reader: Reader, request: HistoryRequest): Promise<HistoryResponse> {
  const { id, count, since = 0, at, cursor } = request;
  if (id !== undefined && !(await readVersion(reader, id))) throw notFound('App', id);
  const conditions: [string, SqlValue][] = [['updated >= ?', since]];
  if (id !== undefined) conditions.push(['id = ?', id]);
  if (at) {
    const replaced = 'select 1 from app_version next where next.id = v.id and next.version = v.version + 1';
    conditions.push(['updated < ?', at.to], [`not exists (${replaced} and next.updated <= ?)`, at.from]);
  }
  const from = `from app_version v where ${conditions.map(([sql]) => sql).join(' and ')}`;
  const params = conditions.map(([, value]) => value);
  const [counted] = await reader.all<{ total: number }>(`select count(*) as total ${from}`, params);
  const rows = await reader.all<VersionRow & { seq: number }>(
    `select * ${from} and seq < ? order by seq desc limit cast(? as integer)`,
    [...params, Number(cursor ?? Number.MAX_SAFE_INTEGER), count + 1],
  );
  const page = rows.slice(0, count);
  return {
    kind: 'history',
    entries: page.map((row) => ({
      ...versionOf(row),
      json: row.json ?? undefined,
      method: row.method,
      created: row.created === 1,
    })),
    total: counted?.total,
    next: rows.length > count ? page.at(-1)?.seq.toString() : undefined,
  };
}
