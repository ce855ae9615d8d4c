import type { Reader } from '../db/database.ts';
import { gone, notFound } from '../fhir/outcome.ts';
import type { ReadRequest } from '../fhir/request.ts';
import type { ReadResponse } from '../fhir/response.ts';
import { readLatest, readReplaced, type VersionRow } from './rows.ts';

type Content = Pick<VersionRow, 'version' | 'updated' | 'json'>;

const CURRENT = 'select version, updated, json from resource where type = ? and id = ?';

/** The read and vread interactions. */
export async function read(reader: Reader, { type, id, versionId }: ReadRequest): Promise<ReadResponse> {
  const row =
    versionId === undefined
      ? (await reader.all<Content>(CURRENT, [type, id]))[0]
      : await readVersion(reader, type, id, versionId);
  if (!row) throw notFound(type, id);
  if (row.json === null) throw gone(type, id);
  const resource = { type, id, versionId: String(row.version), lastUpdated: row.updated, json: row.json };
  return { kind: 'read', resource };
}

async function readVersion(reader: Reader, type: string, id: string, versionId: string): Promise<Content | undefined> {
  if (!/^[1-9]\d{0,14}$/.test(versionId)) return undefined;
  const latest = await readLatest(reader, type, id);
  if (!latest || latest.version === Number(versionId)) return latest;
  return readReplaced(reader, latest.key, Number(versionId));
}
