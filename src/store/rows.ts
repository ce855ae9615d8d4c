import type { Reader } from '../db/database.ts';
import { parseJson } from '../fhir/json.ts';
import type { Resource, ResourceVersion } from '../fhir/resource.ts';
import type { HistoryEntry } from '../fhir/response.ts';
import type { Budget } from './budget.ts';
import { type Sized, sizedText, withTexts } from './texts.ts';

/** One version of a resource, as `resource` and `resource_history` hold it. */
export interface VersionRow {
  key: number;
  type: string;
  id: string;
  version: number;
  updated: number;
  method: HistoryEntry['method'];
  /** 1 if this version brought the resource into being. */
  created: number;
  /** Null for a deletion. */
  json: string | null;
}

export type SizedVersion = VersionRow & Sized;

const LABEL_COLUMNS = 'key, type, id, version, updated, method, created';
const VERSION_COLUMNS = `${LABEL_COLUMNS}, json`;

/** The columns of a `SizedVersion`, with the placeholder of `sizedText`. */
export const SIZED_COLUMNS = `${LABEL_COLUMNS}, ${sizedText()}`;

/** How many ids one query looks up. A short list is padded, so that a single prepared statement serves. */
const IDS_PER_QUERY = 50;

/** A text of more bytes is counted against the budget before it is read. */
const SMALL_TEXT = 1 << 16;

const BY_ID = `select ${VERSION_COLUMNS} from resource where type = ? and id = ?`;
const BY_IDS = `select ${SIZED_COLUMNS} from resource
  where type = ? and id in (${Array(IDS_PER_QUERY).fill('?').join(', ')})`;

/** The latest version of a resource, which may be its deletion. */
export async function readLatest(reader: Reader, type: string, id: string): Promise<VersionRow | undefined> {
  return (await reader.all<VersionRow>(BY_ID, [type, id]))[0];
}

/** Gives a function that reads the current content of a resource. */
export const currentIn =
  (reader: Reader) =>
  async (type: string, id: string): Promise<Resource | undefined> =>
    contentOf(await readLatest(reader, type, id));

/** The latest versions of those of the resources that were ever written, by `Type/id`. */
export async function readLatestOfMany(
  reader: Reader,
  identities: Iterable<{ type: string; id: string }>,
  spend?: Budget,
): Promise<Map<string, VersionRow>> {
  const idsByType = new Map<string, string[]>();
  for (const { type, id } of identities) {
    if (!idsByType.get(type)?.push(id)) idsByType.set(type, [id]);
  }
  const found = new Map<string, VersionRow>();
  for (const [type, ids] of idsByType) {
    for (let start = 0; start < ids.length; start += IDS_PER_QUERY) {
      const padded = Array.from({ length: IDS_PER_QUERY }, (_, index) => ids[start + index] ?? '');
      const rows = await reader.all<SizedVersion>(BY_IDS, [SMALL_TEXT, type, ...padded]);
      for (const { size } of rows) spend?.(size ?? 0);
      for (const row of await withTexts(reader, rows)) found.set(identityOf(row), row);
    }
  }
  return found;
}

/** A version that a later one has replaced. */
export async function readReplaced(reader: Reader, key: number, version: number): Promise<VersionRow | undefined> {
  const sql = `select ${VERSION_COLUMNS} from resource_history where key = ? and version = ?`;
  return (await reader.all<VersionRow>(sql, [key, version]))[0];
}

/** What a deleted resource held before its deletion. */
export async function readLastContent(reader: Reader, deletion: VersionRow): Promise<Resource | undefined> {
  return contentOf(await readReplaced(reader, deletion.key, deletion.version - 1));
}

export const identityOf = ({ type, id }: { type: string; id: string }): string => `${type}/${id}`;

/** The parsed content of a version, unless it is a deletion. */
export function contentOf(row: VersionRow | undefined): Resource | undefined {
  return row?.json ? (parseJson(row.json) as Resource) : undefined;
}

/** What names a version in a response. */
export function labelOf(row: Pick<VersionRow, 'type' | 'id' | 'version' | 'updated'>): Omit<ResourceVersion, 'json'> {
  return { type: row.type, id: row.id, versionId: String(row.version), lastUpdated: row.updated };
}
