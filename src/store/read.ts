import type { Engine, Reader, Statement } from '../db/database.ts';
import type { Guard } from '../fhir/backend.ts';
import { gone, notFound } from '../fhir/outcome.ts';
import type { ReadRequest } from '../fhir/request.ts';
import type { ReadResponse } from '../fhir/response.ts';
import { readLatest, readReplaced, type VersionRow } from './rows.ts';
import { passesSql } from './search/index.ts';

type Content = Pick<VersionRow, 'version' | 'updated' | 'json'> & { permitted?: number };

const currentSql = (more: string): string =>
  `select version, updated, json${more} from resource r where type = ? and id = ?`;
const CURRENT: Required<Statement> = { sql: currentSql(''), params: [] };

/** For each restriction, as long as its grant is in use. A grant belongs to one database, and a restriction to one type. */
const guarded = new WeakMap<object, Required<Statement>>();

/** The read of a current version, which takes the type and the id after its own values. */
function currentStatement(engine: Engine, type: string, guard: Guard | undefined): Required<Statement> {
  const restriction = guard?.readable?.(type) ?? 'all';
  if (restriction === 'all') return CURRENT;
  let statement = guarded.get(restriction);
  if (!statement) {
    const { sql, params } = passesSql(engine, type, restriction);
    statement = { sql: currentSql(`, case when ${sql} then 1 else 0 end as permitted`), params };
    guarded.set(restriction, statement);
  }
  return statement;
}

/** The read and vread interactions. */
export async function read(reader: Reader, { type, id, versionId }: ReadRequest, guard?: Guard): Promise<ReadResponse> {
  const { sql, params } = currentStatement(reader.engine, type, guard);
  const row =
    versionId === undefined
      ? (await reader.all<Content>(sql, [...params, type, id]))[0]
      : await readVersion(reader, type, id, versionId);
  if (!row) throw notFound(type, id);
  if (row.json === null) throw gone(type, id);
  const resource = { type, id, versionId: String(row.version), lastUpdated: row.updated, json: row.json };
  return row.permitted ? { kind: 'read', resource, permitted: true } : { kind: 'read', resource };
}

async function readVersion(reader: Reader, type: string, id: string, versionId: string): Promise<Content | undefined> {
  if (!/^[1-9]\d{0,14}$/.test(versionId)) return undefined;
  const latest = await readLatest(reader, type, id);
  if (!latest || latest.version === Number(versionId)) return latest;
  return readReplaced(reader, latest.key, Number(versionId));
}
