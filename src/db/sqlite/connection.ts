import Sqlite from 'better-sqlite3';
import { DatabaseError, type SqlValue, type Statement } from '../database.ts';
import type { Executed } from '../executor.ts';
import { countKeys } from './count-keys.ts';
import { type FlatRows, flatten, shapeOf, type ToRow } from './rows.ts';

const KEPT_STATEMENTS = 1000;

/** An error as it crosses from another thread or process. */
export interface Failure {
  code?: string;
  message: string;
}

export type Reply = { result: unknown } | { failure: Failure };

type Prepared = Sqlite.Statement<unknown[], unknown[]>;

interface Known {
  statement: Prepared;
  columns: FlatRows['columns'];
  toRow: ToRow;
}

/** A synchronous SQLite connection that prepares each statement once. */
export class Connection {
  readonly native: Sqlite.Database;
  readonly #prepared = new Map<string, Known>();

  constructor(file: string, options: { cacheMb: number; busyMs?: number }) {
    this.native = new Sqlite(file, { fileMustExist: true, timeout: options.busyMs ?? 5000 });
    this.native.pragma(`cache_size = -${options.cacheMb * 1024}`);
    // On macOS a plain fsync leaves the data in the drive's cache. Any connection may run the last checkpoint.
    this.native.pragma('fullfsync = on');
    this.native.function('count_keys', { varargs: true, deterministic: true }, countKeys as () => number);
  }

  prepare(sql: string): Prepared {
    return this.#lookUp(sql).statement;
  }

  all(sql: string, params: readonly SqlValue[]): unknown[] {
    const { statement, toRow } = this.#lookUp(sql);
    return statement.all(params).map((values) => toRow(values, 0));
  }

  flat(sql: string, params: readonly SqlValue[]): FlatRows {
    const { statement, columns } = this.#lookUp(sql);
    return flatten(columns, statement.all(params));
  }

  /** The reads share SQLite's file lock, which costs more than a read by key. They fail one by one. */
  readAll(statements: readonly Statement[], form: 'all' | 'flat' = 'all'): Reply[] {
    const shared = statements.length > 1 && this.native.open;
    if (shared) this.prepare('begin').run();
    const replies = statements.map(({ sql, params = [] }) => replyOf(() => this[form](sql, params)));
    if (shared && this.native.inTransaction) this.prepare('commit').run();
    return replies;
  }

  execute(sql: string, params: readonly SqlValue[]): Executed {
    const statement = this.prepare(sql);
    if (!statement.reader) return { rows: [], changes: statement.run(params).changes };
    const rows = this.all(sql, params);
    return { rows, changes: statement.readonly ? 0 : rows.length };
  }

  #lookUp(sql: string): Known {
    let prepared = this.#prepared.get(sql);
    if (!prepared) {
      if (this.#prepared.size >= KEPT_STATEMENTS) this.#prepared.clear();
      const statement: Prepared = this.native.prepare(sql);
      const columns = JSON.stringify((statement.reader ? statement.raw().columns() : []).map(({ name }) => name));
      prepared = { statement, columns, toRow: shapeOf(columns).toRow };
      this.#prepared.set(sql, prepared);
    }
    return prepared;
  }
}

export function replyOf(work: () => unknown): Reply {
  try {
    return { result: work() };
  } catch (error) {
    return { failure: failureOf(error) };
  }
}

function failureOf(error: unknown): Failure {
  const { code, message } = error as Failure;
  return { code, message };
}

/** The error that callers get for one of SQLite's result codes. */
export function errorOf({ code = '', message }: Failure): Error {
  if (/^SQLITE_CONSTRAINT_(UNIQUE|PRIMARYKEY|ROWID)/.test(code)) return new DatabaseError('ERR_DB_CONFLICT', message);
  if (/^SQLITE_(BUSY|FULL|IOERR|CANTOPEN|READONLY|NOMEM|PROTOCOL)/.test(code)) {
    return new DatabaseError('ERR_DB_UNAVAILABLE', `The database is unavailable: ${message}`);
  }
  return Object.assign(new Error(message), { code });
}

const sleeper = new Int32Array(new SharedArrayBuffer(4));

/**
 * Blocks until `attempt` gets past another process's lock. SQLite's own handler backs off to 100 ms,
 * which lets a busy process starve this one; looking every millisecond does not.
 */
export function whenUnlocked(attempt: () => void, patienceMs: number): void {
  const deadline = performance.now() + patienceMs;
  for (;;) {
    try {
      attempt();
      return;
    } catch (error) {
      if (!failureOf(error).code?.startsWith('SQLITE_BUSY') || performance.now() > deadline) throw error;
      Atomics.wait(sleeper, 0, 0, 1);
    }
  }
}
