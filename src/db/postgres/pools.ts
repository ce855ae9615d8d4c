import pg from 'pg';
import { DatabaseError } from '../database.ts';
import { unavailable } from './errors.ts';
import { noAnswer, Session, type Watch } from './session.ts';
import { isAboutTls, waysToConnect } from './tls.ts';

/** Separate pools, so that neither slow searches nor transactions waiting on a lock can starve plain reads. */
type PoolName = 'reads' | 'writes' | 'slow';

export type Send = (query: pg.QueryConfig | string) => Promise<pg.QueryResult>;

/** These are statements, because PgBouncer refuses start-up parameters that it does not know. */
const SETTINGS = [
  // What is read after taking a lock must include what the lock's last holder wrote.
  "set default_transaction_isolation = 'read committed'",
  // Anything less rounds the numbers that are read.
  'set extra_float_digits = 3',
  // Nested subplans get high cost estimates, and compiling them then takes far longer than running them.
  'set jit = off',
  // A process that froze inside a transaction must not hold its locks for ever, nor may others wait for ever.
  "set idle_in_transaction_session_timeout = '120s'",
  "select set_config('lock_timeout', '20s', false) where current_setting('lock_timeout') = '0'",
  // A statement prepared while its table was tiny would otherwise keep its sequential scan as the table grows.
  'set enable_seqscan = off',
  // All search parameters share a few tables, so estimates are far off, and workers would be started for a few rows.
  'set max_parallel_workers_per_gather = 0',
  // For the same reason, it would keep the results of lookups that are never repeated.
  "select set_config(name, 'off', false) from pg_settings where name = 'enable_memoize'",
];

/** A commit that waits for a missing standby is not working, and ending it would expose an unreplicated write. */
const OWN_BACKENDS = `from pg_stat_activity where application_name = current_setting('application_name')
  and pid = any($1) and pid <> pg_backend_pid() and wait_event is distinct from 'SyncRep'`;
const WORKING = `select 1 ${OWN_BACKENDS} and wait_event_type is distinct from 'Client'`;
const END_TRANSACTIONS = `select pg_terminate_backend(pid) ${OWN_BACKENDS} and xact_start is not null`;

/** A process's connections to one database. While the server is silent, they refuse work at once. */
export class Pools {
  readonly #pools: Record<PoolName, pg.Pool>;
  readonly #sessions = new Set<Session>();
  readonly #ways: pg.ClientConfig[];
  readonly #watch: Watch;
  /** The server processes of lost connections. They may not know it, and still hold locks. */
  readonly #abandoned = new Set<number>();
  #way = 0;
  #lastAnswer = 0;
  #silent = false;
  #trial: Promise<unknown> | undefined;

  constructor(url: string, name: string, size: number, patienceMs: number) {
    this.#ways = waysToConnect(url);
    this.#watch = {
      patienceMs,
      isWorking: async (pid) => (await this.#ask({ text: WORKING, values: [[pid]] })).rows.length > 0,
      answered: () => {
        this.#lastAnswer = performance.now();
        // Connections that were begun in the silence would keep their places in the pools until they time out.
        if (this.#silent) this.#cutUnused();
        this.#silent = false;
      },
      lost: (session) => this.#lost(session),
    };
    const slow = Math.max(1, Math.floor(size / 5));
    const reads = Math.max(1, Math.floor((size - slow) / 2));
    this.#pools = {
      reads: this.#createPool(name, reads),
      writes: this.#createPool(name, Math.max(1, size - slow - reads)),
      slow: this.#createPool(name, slow),
    };
  }

  withConnection<Result>(poolName: PoolName, work: (send: Send) => Promise<Result>): Promise<Result> {
    if (!this.#silent) return this.#hold(poolName, work);
    this.#trial ??= this.#ask('select 1')
      .catch(() => {})
      .finally(() => {
        this.#trial = undefined;
      });
    return Promise.reject(noAnswer());
  }

  async close(): Promise<void> {
    const ended = Object.values(this.#pools).map((pool) => pool.ending || pool.end());
    for (const session of this.#sessions) {
      if (this.#silent || (!session.held && session.pid === undefined)) session.cut(noAnswer());
    }
    await Promise.all(ended);
  }

  #ask(query: pg.QueryConfig | string): Promise<pg.QueryResult> {
    return this.#hold('reads', (send) => send(query));
  }

  async #hold<Result>(poolName: PoolName, work: (send: Send) => Promise<Result>): Promise<Result> {
    const session = await this.#connect(this.#pools[poolName]);
    let ended = false;
    session.held = true;
    try {
      if (session.pid === undefined) await this.#setUp(session);
      // Queries that are sent together leave in one packet.
      const { socket } = session;
      socket.cork();
      process.nextTick(() => socket.uncork());
      return await work((query) =>
        ended
          ? Promise.reject(new DatabaseError('ERR_DB_UNAVAILABLE', 'The transaction has ended'))
          : session.send(query),
      );
    } finally {
      ended = true;
      session.held = false;
      session.release(session.failure !== undefined);
    }
  }

  async #connect(pool: pg.Pool): Promise<Session & pg.PoolClient> {
    const failures: Error[] = [];
    for (const _way of this.#ways) {
      try {
        return (await pool.connect()) as Session & pg.PoolClient;
      } catch (error) {
        failures.unshift(error as Error);
        if (!isAboutTls(error as Error)) break;
      }
    }
    throw unavailable(failures.find((error) => error instanceof pg.DatabaseError) ?? (failures[0] as Error));
  }

  async #setUp(session: Session): Promise<void> {
    session.startWatch(this.#watch);
    try {
      const [{ rows }] = await Promise.all([
        session.send('select pg_backend_pid() as pid'),
        session.send(SETTINGS.join(';')),
      ]);
      session.pid = rows[0].pid;
    } catch (error) {
      session.cut(error as Error);
      throw error;
    }
    this.#abandoned.delete(session.pid as number);
    await this.#endAbandoned((query) => session.send(query));
  }

  async #endAbandoned(send: Send): Promise<void> {
    const pids = [...this.#abandoned];
    if (pids.length === 0) return;
    try {
      await send({ text: END_TRANSACTIONS, values: [pids] });
      for (const pid of pids) this.#abandoned.delete(pid);
    } catch {
      // The next new connection tries again, and PostgreSQL's idle timeout ends them at the latest.
    }
  }

  #lost({ pid }: Session): void {
    if (pid !== undefined) this.#abandoned.add(pid);
    // What broke one connection, such as a failover or a firewall, has probably broken the idle ones too.
    this.#cutUnused();
    if (performance.now() - this.#lastAnswer > this.#watch.patienceMs) this.#silent = true;
    // Later, so that the pools have dropped those connections.
    setTimeout(() => this.#endAbandoned((query) => this.#ask(query)), 100).unref();
  }

  #cutUnused(): void {
    for (const session of this.#sessions) if (!session.held) session.cut(noAnswer());
  }

  #createPool(name: string, max: number): pg.Pool {
    const types = new pg.TypeOverrides();
    types.setTypeParser(pg.types.builtins.INT8, Number);
    types.setTypeParser(pg.types.builtins.NUMERIC, Number);
    const config = { types, pipeline: true, keepAlive: true, application_name: name };
    const pools = this;
    class PooledSession extends Session {
      constructor() {
        const way = pools.#way;
        super({ ...config, ...pools.#ways[way] });
        pools.#sessions.add(this);
        this.once('end', () => pools.#sessions.delete(this));
        const refused = (error: Error): void => {
          if (this.pid === undefined && isAboutTls(error)) pools.#way = (way + 1) % pools.#ways.length;
        };
        this.connection.once('error', refused).once('errorMessage', refused);
      }
    }
    const connectionTimeoutMillis = 2 * this.#watch.patienceMs;
    const pool = new pg.Pool({ Client: PooledSession, max, connectionTimeoutMillis, idleTimeoutMillis: 60_000 });
    // The pool replaces an idle connection that breaks.
    return pool.on('error', () => {});
  }
}
