import { type Database, DatabaseError, type Reader } from './database.ts';
import { DIALECTS, type Migration } from './migration.ts';

const HAS_MIGRATION_TABLE = {
  sqlite: "select 1 from sqlite_schema where name = 'migration'",
  postgres: "select 1 from pg_tables where tablename = 'migration' and schemaname = current_schema()",
};

/** Applies the migrations that are missing, all or none. Of several processes that start at once, one does it. */
export async function migrate(db: Database, migrations: readonly Migration[]): Promise<void> {
  if ((await knownVersion(db, migrations)) === migrations.length) return;
  await db.transaction(async (tx) => {
    await tx.lock(['migration']);
    const version = await knownVersion(tx, migrations);
    await tx.write([{ sql: 'create table if not exists migration (version integer primary key)' }]);
    for (const [index, migration] of migrations.entries()) {
      if (index < version) continue;
      for (const sql of migration(DIALECTS[db.engine])) await tx.write([{ sql }]);
      await tx.write([{ sql: 'insert into migration (version) values (?)', params: [index + 1] }]);
    }
  });
}

async function knownVersion(reader: Reader, migrations: readonly Migration[]): Promise<number> {
  if ((await reader.all(HAS_MIGRATION_TABLE[reader.engine])).length === 0) return 0;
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
