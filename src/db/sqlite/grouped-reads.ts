import { groupReads, type Read } from '../grouped.ts';
import { type Connection, errorOf, failureOf } from './connection.ts';

/** Bounds the rows that are in memory at once. */
const GROUP_SIZE = 64;

/** The reads of a group share SQLite's file lock, which costs more than a read by key. */
export function groupedReads(connection: Connection): Read {
  return groupReads(GROUP_SIZE, (group) => {
    const shared = group.length > 1 && connection.native.open;
    if (shared) connection.prepare('begin').run();
    for (const { sql, params, resolve, reject } of group) {
      try {
        resolve(connection.all(sql, params));
      } catch (error) {
        reject(errorOf(failureOf(error)));
      }
    }
    if (shared && connection.native.inTransaction) connection.prepare('commit').run();
  });
}
