/** Reads the store as it was at one moment, a batch at a time, while writes go on. */
import type { Database } from '../../db/database.ts';
import { VERSION_COLUMNS, type VersionRow } from '../rows.ts';

/** A place in the order of `(updated, key)`. */
export type Position = Pick<VersionRow, 'updated' | 'key'>;

export interface Snapshot {
  db: Database;
  /** A time from `settleWrites`. */
  time: number;
  timeoutMs: number;
}

const LAST_KEY = Number.MAX_SAFE_INTEGER;
const RANGE = 'type = ? and (updated, key) > (?, ?) and (updated, key) <= (?, ?)';
const CURRENT = `select ${VERSION_COLUMNS} from resource where ${RANGE} order by updated, key limit ?`;
const REPLACED_SINCE = `select ${VERSION_COLUMNS} from resource_history
  where ${RANGE} and replaced > ? order by updated, key limit ?`;
const CHANGED_SINCE = `select ${VERSION_COLUMNS} from resource_history
  where key in (select key from resource where type = ? and updated > ?) and key > ? and updated <= ? and replaced > ?
  order by key limit ?`;

/** The position just past everything that was written up to `time`. */
export const endOf = (time: number): Position => ({ updated: time, key: LAST_KEY });

/** The next versions of a type that were the latest at the snapshot's time. Deletions are among them. */
export async function readVersions(
  { db, time, timeoutMs }: Snapshot,
  type: string,
  after: Position,
  limit: number,
): Promise<VersionRow[]> {
  const range = (last: Position) => [type, after.updated, after.key, last.updated, last.key];
  const current = await db.allSlow<VersionRow>(CURRENT, [...range(endOf(time)), limit], timeoutMs);
  const last = current[limit - 1] ?? endOf(time);
  const replaced = await db.allSlow<VersionRow>(REPLACED_SINCE, [...range(last), time, limit], timeoutMs);
  if (replaced.length === 0) return current;
  // A version that was replaced between the two reads is in both.
  const byKey = new Map([...current, ...replaced].map((row) => [row.key, row]));
  return [...byKey.values()].sort((a, b) => a.updated - b.updated || a.key - b.key).slice(0, limit);
}

/** What the next resources of a type that have changed since the snapshot's time were then, in the order of keys. */
export function readChanged(
  { db, time, timeoutMs }: Snapshot,
  type: string,
  afterKey: number,
  limit: number,
): Promise<VersionRow[]> {
  return db.allSlow<VersionRow>(CHANGED_SINCE, [type, time, afterKey, time, time, limit], timeoutMs);
}

export const FIRST_BATCH = 10;
const BATCH_TEXT = 1 << 19;

/** How many rows to read next, so that a batch stays small whether its resources are Observations or Binaries. */
export function nextBatchSize(rows: readonly { json: string | null }[]): number {
  const size = rows.reduce((sum, { json }) => sum + (json?.length ?? 0), 1);
  return Math.max(1, Math.min(Math.floor((rows.length * BATCH_TEXT) / size), rows.length * 4, 1000));
}
