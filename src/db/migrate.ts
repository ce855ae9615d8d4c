import { type Database, DatabaseError, type Reader, type Transaction } from './database.ts';
import { DIALECTS, type Migration } from './migration.ts';

/** The columns of `migration`, and of `signal`, which the first migration makes in the same transaction. */
const FIRST_COLUMNS = {
  sqlite: `select t.name || '.' || c.name as name from sqlite_schema t, pragma_table_info(t.name) c
    where t.name in ('migration', 'signal')`,
  postgres: `select relname || '.' || attname as name from pg_class t join pg_attribute on attrelid = t.oid
    join pg_namespace n on n.oid = relnamespace
    where relname in ('migration', 'signal') and nspname = current_schema() and attnum > 0`,
};
const OWN_COLUMNS = ['migration.version', 'signal.topic', 'signal.counter'];

export class ForeignTableError extends Error {}

/** Told before a database of an earlier storage format is converted, which may take minutes. */
export type OnUpgrade = (from: number, to: number) => void;

/** Applies the migrations that are missing, all or none. Of several processes that start at once, one does it. */
export async function migrate(db: Database, migrations: readonly Migration[], onUpgrade?: OnUpgrade): Promise<void> {
  if ((await knownVersion(db, migrations)) === migrations.length) return;
  await db.transaction(async (tx) => {
    await liftTimeouts(tx);
    await tx.lock(['migration']);
    const version = await knownVersion(tx, migrations);
    if (version > 0 && version < migrations.length) onUpgrade?.(version, migrations.length);
    await tx.write([{ sql: 'create table if not exists migration (version integer primary key)' }]);
    for (const [index, migration] of migrations.entries()) {
      if (index < version) continue;
      for (const sql of migration(DIALECTS[db.engine])) await tx.write([{ sql }]);
      await tx.write([{ sql: 'insert into migration (version) values (?)', params: [index + 1] }]);
    }
  });
}

/** Timeouts are meant for requests. A migration or a copy takes as long as the data needs. */
export async function liftTimeouts(tx: Transaction): Promise<void> {
  if (tx.engine !== 'postgres') return;
  // Before PostgreSQL 17 there is no transaction_timeout.
  await tx.all(`select set_config(name, '0', true) from pg_settings
    where name in ('statement_timeout', 'lock_timeout', 'transaction_timeout')`);
}

/** The storage format of the database, or 0 if it is unused. */
export async function knownVersion(reader: Reader, migrations: readonly Migration[]): Promise<number> {
  const columns = (await reader.all<{ name: string }>(FIRST_COLUMNS[reader.engine])).map(({ name }) => name);
  if (!columns.some((name) => name.startsWith('migration.'))) return 0;
  if (!OWN_COLUMNS.every((name) => columns.includes(name))) {
    throw new ForeignTableError('The table "migration" is not Brazier\'s');
  }
  const [row] = await reader.all<{ version: number | null }>('select max(version) as version from migration');
  const version = row?.version ?? 0;
  if (version > migrations.length) {
    throw new DatabaseError(
      'ERR_DB_TOO_NEW',
      `The database has storage format ${version}, but this release knows only up to ${migrations.length}. ` +
        'Nothing was changed. Upgrade Brazier to open it.',
    );
  }
  return version;
}
