import { resolve } from 'node:path';
import type { Values } from '../config/schema.ts';
import type { Database } from './database.ts';
import { migrate } from './migrate.ts';
import { MIGRATIONS } from './migrations/index.ts';

export type Storage = Pick<Values, 'storage.dir' | 'storage.url' | 'storage.pool_size'>;

export function sqliteFile(storage: Pick<Storage, 'storage.dir'>): string {
  return resolve(storage['storage.dir'], 'brazier.db');
}

/** Opens the database that the settings name and brings its schema up to date. */
export async function openDatabase(storage: Storage): Promise<Database> {
  const url = storage['storage.url'];
  const db = url
    ? (await import('./postgres/open.ts')).openPostgres(url, storage['storage.pool_size'])
    : (await import('./sqlite/open.ts')).openSqlite(sqliteFile(storage));
  try {
    await migrate(db, MIGRATIONS);
    return db;
  } catch (error) {
    await db.close();
    throw error;
  }
}
