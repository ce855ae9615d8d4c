// The thread that owns the write connection, so that waiting for the lock or the disk stalls no request.
import { parentPort, workerData } from 'node:worker_threads';
import type { BulkInsert, SqlValue, Write } from '../database.ts';
import { Connection, replyOf, whenUnlocked } from './connection.ts';

export type Command =
  | { op: 'begin' | 'commit' | 'rollback' | 'close' }
  | { op: 'execute'; sql: string; params: readonly SqlValue[] }
  | { op: 'write'; writes: readonly Write[] };

const LOCK_PATIENCE_MS = 30_000;
/** Rows per insert statement, largest first. A few fixed sizes keep the prepared statements few. */
const ROWS_PER_INSERT = [64, 8, 1];

const connection = new Connection(workerData as string, { cacheMb: 32, busyMs: 0 });
const { native } = connection;
whenUnlocked(() => {
  native.pragma('synchronous = full');
  native.pragma('foreign_keys = on');
  // A checkpoint copies each changed page once, so a longer log means fewer copies of the hot index pages.
  native.pragma('wal_autocheckpoint = 8000');
  native.pragma('journal_size_limit = 67108864');
}, LOCK_PATIENCE_MS);

/** Whether the caller has a transaction open. After a failure SQLite may have ended it already. */
let callerHasTransaction = false;

const run = (sql: string): void => void connection.prepare(sql).run();
const begin = (): void => whenUnlocked(() => run('begin immediate'), LOCK_PATIENCE_MS);

function rollback(): void {
  if (native.inTransaction) run('rollback');
}

function requireTransaction(): void {
  if (!native.inTransaction) throw new Error('The transaction was rolled back by an earlier error');
}

function commit(): void {
  try {
    requireTransaction();
    run('commit');
  } finally {
    rollback();
  }
}

/** As on PostgreSQL, a failed statement ends the whole transaction. */
function atomically<Result>(work: () => Result): Result {
  if (callerHasTransaction) requireTransaction();
  else begin();
  try {
    const result = work();
    if (!callerHasTransaction) commit();
    return result;
  } catch (error) {
    rollback();
    throw error;
  }
}

function insert({ table, columns, values, onConflict = '' }: BulkInsert): number {
  const names = Object.keys(columns);
  const row = `(${names.map(() => '?')})`;
  let changes = 0;
  let at = 0;
  for (const rows of ROWS_PER_INSERT) {
    const width = rows * names.length;
    if (values.length - at < width) continue;
    // `or rollback` spares SQLite the statement journal that undoing half a multi-row insert would need.
    const sql = `insert or rollback into ${table} (${names}) values ${Array(rows).fill(row)} ${onConflict}`;
    const statement = connection.prepare(sql);
    for (; at + width <= values.length; at += width) changes += statement.run(...values.slice(at, at + width)).changes;
  }
  return changes;
}

function apply(write: Write): number {
  return 'sql' in write ? connection.execute(write.sql, write.params ?? []).changes : insert(write);
}

function obey(command: Command): unknown {
  switch (command.op) {
    case 'write':
      return atomically(() => command.writes.map(apply));
    case 'execute':
      return atomically(() => connection.execute(command.sql, command.params));
    case 'begin':
      begin();
      callerHasTransaction = true;
      return undefined;
    case 'commit':
      callerHasTransaction = false;
      return commit();
    case 'rollback':
      callerHasTransaction = false;
      return rollback();
    case 'close':
      native.close();
      return undefined;
  }
}

parentPort?.on('message', (command: Command) => parentPort?.postMessage(replyOf(() => obey(command))));
