import { resolve } from 'node:path';
import type { Values } from '../config/schema.ts';
import type { Database } from './database.ts';
import { migrate, type OnUpgrade } from './migrate.ts';
import { MIGRATIONS } from './migrations/index.ts';

export type Storage = Pick<Values, 'storage.dir' | 'storage.url' | 'storage.pool_size'>;

export function sqliteFile(storage: Pick<Storage, 'storage.dir'>): string {
  return resolve(storage['storage.dir'], 'brazier.db');
}

/** Opens the database that the settings name and brings its schema up to date. */
export async function openDatabase(storage: Storage, onUpgrade?: OnUpgrade): Promise<Database> {
  const db = await openAsItIs(storage);
  try {
    if (db.engine === 'postgres') await preparePostgres(db, onUpgrade);
    else await migrate(db, MIGRATIONS, onUpgrade);
    return db;
  } catch (error) {
    await db.close();
    throw error;
  }
}

/** Neither checks nor migrates, so that a backup can be taken of a database that cannot be served. */
export async function openAsItIs(storage: Storage): Promise<Database> {
  const url = storage['storage.url'];
  return url
    ? (await import('./postgres/open.ts')).openPostgres(url, storage['storage.pool_size'])
    : (await import('./sqlite/open.ts')).openSqlite(sqliteFile(storage));
}

async function preparePostgres(db: Database, onUpgrade?: OnUpgrade): Promise<void> {
  const { explainRefusal, requireUtf8 } = await import('./postgres/suitability.ts');
  await requireUtf8(db);
  try {
    await migrate(db, MIGRATIONS, onUpgrade);
  } catch (error) {
    throw await explainRefusal(db, error);
  }
}
