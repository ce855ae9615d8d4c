import {
  type CompiledQuery,
  type DatabaseConnection,
  type Driver,
  Kysely,
  PostgresAdapter,
  PostgresIntrospector,
  PostgresQueryCompiler,
  type QueryResult,
  SelectQueryNode,
  SqliteAdapter,
  SqliteIntrospector,
  SqliteQueryCompiler,
} from 'kysely';
import type { Engine, SqlValue, Write, Writer } from './database.ts';

export interface Executed {
  rows: unknown[];
  changes: number;
}

/** What an engine supplies, for the database as a whole and for one transaction. */
export interface Executor {
  read(sql: string, params: readonly SqlValue[]): Promise<unknown[]>;
  /** One statement that may both write and return rows. */
  execute(sql: string, params: readonly SqlValue[]): Promise<Executed>;
  write(writes: readonly Write[]): Promise<number[]>;
}

/** Puts the `Writer` interface, with its typed queries, over an executor. */
export function writerOver(engine: Engine, executor: Executor): Writer {
  let kysely: Kysely<unknown> | undefined;
  return {
    engine,
    all: <Row>(sql: string, params: readonly SqlValue[] = []) => executor.read(sql, params) as Promise<Row[]>,
    write: executor.write,
    tables<Tables>(): Kysely<Tables> {
      kysely ??= kyselyOver(engine, executor);
      return kysely as Kysely<Tables>;
    },
  };
}

function kyselyOver(engine: Engine, executor: Executor): Kysely<unknown> {
  const sqlite = engine === 'sqlite';
  return new Kysely({
    dialect: {
      createDriver: () => driverOver(executor),
      createAdapter: () => (sqlite ? new SqliteAdapter() : new PostgresAdapter()),
      createQueryCompiler: () => (sqlite ? new SqliteQueryCompiler() : new PostgresQueryCompiler()),
      createIntrospector: (db) => (sqlite ? new SqliteIntrospector(db) : new PostgresIntrospector(db)),
    },
  });
}

function driverOver(executor: Executor): Driver {
  const connection: DatabaseConnection = {
    async executeQuery<Row>({ query, sql, parameters }: CompiledQuery): Promise<QueryResult<Row>> {
      const params = parameters as SqlValue[];
      if (SelectQueryNode.is(query)) return { rows: (await executor.read(sql, params)) as Row[] };
      const { rows, changes } = await executor.execute(sql, params);
      return { rows: rows as Row[], numAffectedRows: BigInt(changes) };
    },
    streamQuery() {
      throw new Error('Page by key instead of streaming a query');
    },
  };
  const nothing = async (): Promise<void> => {};
  const refuse = (): Promise<void> => Promise.reject(new Error('Use Database.transaction, then tx.tables()'));
  return {
    init: nothing,
    destroy: nothing,
    acquireConnection: async () => connection,
    releaseConnection: nothing,
    beginTransaction: refuse,
    commitTransaction: refuse,
    rollbackTransaction: refuse,
  };
}
