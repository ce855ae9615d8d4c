import type { SqlValue } from '../database.ts';
import { type Connection, errorOf, failureOf } from './connection.ts';

/** Bounds the rows that are in memory at once. */
const GROUP_SIZE = 64;

interface Waiting {
  sql: string;
  params: readonly SqlValue[];
  resolve(rows: unknown[]): void;
  reject(error: Error): void;
}

/**
 * Runs the reads of one turn of the event loop together, so that they share SQLite's file lock, which costs more than
 * a read by key. Their snapshot begins after the last of them was asked for, so each sees every earlier commit.
 */
export function groupedReads(connection: Connection): (sql: string, params: readonly SqlValue[]) => Promise<unknown[]> {
  const waiting: Waiting[] = [];

  function runAll(): void {
    const group = waiting.splice(0, GROUP_SIZE);
    if (waiting.length > 0) setImmediate(runAll);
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
  }

  return (sql, params) =>
    new Promise((resolve, reject) => {
      if (waiting.push({ sql, params, resolve, reject }) === 1) setImmediate(runAll);
    });
}
