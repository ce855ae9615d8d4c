import { createHash, randomBytes } from 'node:crypto';
import pg from 'pg';
import { type Database, DatabaseError, type SqlValue, type Transaction, timedOut } from '../database.ts';
import { type Executed, writerOver } from '../executor.ts';
import { groupReads, type WaitingRead } from '../grouped.ts';
import { Queries } from './queries.ts';

/** Locks are shared out over this many, because PostgreSQL's lock table is small. */
const LOCK_BUCKETS = 1024;
/** The first half of each advisory lock's key: "Braz". */
const LOCK_CLASS = 0x4272617a;
/** Each process names its connections by this and a mark of its own. */
const NAME_PREFIX = 'brazier-';
const READS_AT_ONCE = 16;
const CONNECT_MS = 10_000;
const QUERY_CANCELED = '57014';
/** Nested subplans get high cost estimates, and compiling them then takes far longer than running them. */
const NO_JIT = 'set jit = off';
/** A statement prepared while its table was tiny would otherwise keep its sequential scan as the table grows. */
const BY_INDEX = `${NO_JIT}; set enable_seqscan = off`;

type Send = (query: pg.QueryConfig | string) => Promise<pg.QueryResult>;

export function openPostgres(url: string, poolSize: number): Database {
  const queries = new Queries();
  const name = `${NAME_PREFIX}${randomBytes(4).toString('hex')}`;
  // Separate pools, so that neither slow searches nor transactions waiting on a lock can starve plain reads.
  const slowSize = Math.max(1, Math.floor(poolSize / 5));
  const readSize = Math.max(1, Math.floor((poolSize - slowSize) / 2));
  const reads = createPool(url, name, readSize, BY_INDEX);
  const writes = createPool(url, name, Math.max(1, poolSize - slowSize - readSize), BY_INDEX);
  const slow = createPool(url, name, slowSize, NO_JIT);

  const executed = ({ rows, rowCount }: pg.QueryResult): Executed => ({ rows, changes: rowCount ?? 0 });
  const counts = (results: pg.QueryResult[]): number[] => results.map(({ rowCount }) => rowCount ?? 0);

  /** The reads of a group go down one connection without waiting for each other, and fail one by one. */
  function readAll(group: WaitingRead[]): void {
    const ask = (send: Send, { sql, params, resolve, reject }: WaitingRead): Promise<void> =>
      send(queries.statement(sql, params)).then(({ rows }) => resolve(rows), reject);
    withConnection(reads, (send) => Promise.all(group.map((read) => ask(send, read)))).catch((error) => {
      for (const { reject } of group) reject(error);
    });
  }

  function transaction<Result>(work: (tx: Transaction) => Promise<Result>): Promise<Result> {
    return withConnection(writes, async (send) => {
      await send('begin');
      try {
        const result = await work({
          ...writerOver('postgres', {
            read: async (sql, params) => (await send(queries.statement(sql, params))).rows,
            execute: async (sql, params) => executed(await send(queries.statement(sql, params))),
            write: async (list) => counts(await pipeline(list.map((write) => send(queries.write(write))))),
          }),
          async lock(names) {
            const sql = `select pg_advisory_xact_lock(${LOCK_CLASS}, bucket) from unnest(?::int[]) as bucket`;
            await send(queries.prepared(sql, [bucketsOf(names)]));
          },
        });
        const { command } = await send('commit');
        if (command !== 'COMMIT') throw new Error('The transaction was rolled back by an earlier error');
        return result;
      } catch (error) {
        await send('rollback').catch(() => {});
        throw error;
      }
    });
  }

  const read = groupReads(READS_AT_ONCE, readAll);
  return {
    ...writerOver('postgres', {
      read,
      execute: (sql, params) =>
        withConnection(writes, async (send) => executed(await send(queries.statement(sql, params)))),
      write(list) {
        const all = ['begin', ...list.map((write) => queries.write(write)), 'commit'];
        return withConnection(writes, async (send) => counts((await pipeline(all.map(send))).slice(1, -1)));
      },
    }),
    transaction,
    allOfPage: read as Database['allOfPage'],
    async allSlow<Row>(sql: string, params: readonly SqlValue[], timeoutMs: number): Promise<Row[]> {
      const all = [`set statement_timeout = ${Math.ceil(timeoutMs)}`, queries.unprepared(sql, params)];
      try {
        const [, result] = await withConnection(slow, (send) => pipeline(all.map(send)));
        return result?.rows as Row[];
      } catch (error) {
        throw error instanceof pg.DatabaseError && error.code === QUERY_CANCELED ? timedOut(timeoutMs) : error;
      }
    },
    async isShared() {
      const sql = `select 1 from pg_stat_activity where datname = current_database()
        and starts_with(application_name, ?) and application_name <> ? limit 1`;
      return (await read(sql, [NAME_PREFIX, name])).length > 0;
    },
    async close() {
      await Promise.all([reads, writes, slow].filter((pool) => !pool.ending).map((pool) => pool.end()));
    },
  };
}

function createPool(connectionString: string, name: string, max: number, setUp: string): pg.Pool {
  const types = new pg.TypeOverrides();
  types.setTypeParser(pg.types.builtins.INT8, Number);
  types.setTypeParser(pg.types.builtins.NUMERIC, Number);
  const pool = new pg.Pool({
    connectionString,
    max,
    types,
    pipeline: true,
    keepAlive: true,
    application_name: name,
    connectionTimeoutMillis: CONNECT_MS,
    idleTimeoutMillis: 60_000,
    // A process that froze inside a transaction must not hold its locks for ever.
    idle_in_transaction_session_timeout: 120_000,
  });
  // A broken connection also fails its queries, which is where it is reported; the pool then replaces it.
  pool.on('error', () => {});
  pool.on(
    'connect',
    (client) =>
      void client
        .on('error', () => {})
        .query(setUp)
        .catch(() => {}),
  );
  return pool;
}

async function withConnection<Result>(pool: pg.Pool, work: (send: Send) => Promise<Result>): Promise<Result> {
  const client = await pool.connect().catch((error: Error) => Promise.reject(unavailable(error)));
  let state: 'held' | 'broken' | 'released' = 'held';
  // Queries that are sent together leave in one packet.
  const { stream } = client.connection;
  stream.cork();
  process.nextTick(() => stream.uncork());
  try {
    return await work(async (query) => {
      if (state === 'released') throw new DatabaseError('ERR_DB_UNAVAILABLE', 'The transaction has ended');
      try {
        return await client.query(query);
      } catch (error) {
        const translated = translate(error as Error);
        if (translated instanceof DatabaseError && translated.code === 'ERR_DB_UNAVAILABLE') state = 'broken';
        throw translated;
      }
    });
  } finally {
    client.release(state !== 'held');
    state = 'released';
  }
}

/** Waits for every query that was sent, then throws the first failure: the later ones only follow from it. */
async function pipeline(sent: Promise<pg.QueryResult>[]): Promise<pg.QueryResult[]> {
  return (await Promise.allSettled(sent)).map((outcome) => {
    if (outcome.status === 'rejected') throw outcome.reason;
    return outcome.value;
  });
}

/** In ascending order, so that two transactions cannot each hold a lock that the other waits for. */
function bucketsOf(names: readonly string[]): number[] {
  const buckets = names.map((name) => createHash('sha256').update(name).digest().readUInt16BE() % LOCK_BUCKETS);
  return [...new Set(buckets)].sort((a, b) => a - b);
}

function translate(error: Error): Error {
  if (!(error instanceof pg.DatabaseError)) return unavailable(error);
  const code = error.code ?? '';
  // Unique violation, serialization failure, deadlock.
  if (/^(23505|40001|40P01)$/.test(code)) return new DatabaseError('ERR_DB_CONFLICT', error.message);
  // Connection lost, out of resources, shutting down, I/O error, read-only after a failover, idle too long.
  if (/^(08|53|57P|58|25006|25P03)/.test(code)) return unavailable(error);
  return error;
}

function unavailable(error: NodeJS.ErrnoException): DatabaseError {
  return new DatabaseError('ERR_DB_UNAVAILABLE', `The database is unavailable: ${error.message || error.code}`);
}
