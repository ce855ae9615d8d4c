// A backup is one SQLite file, whichever engine it came from, and it restores to either.
import { constants, existsSync } from 'node:fs';
import { chmod, copyFile, mkdir, mkdtemp, open, rename, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import Sqlite from 'better-sqlite3';
import { copyFromPostgres, copyFromSqlite } from './copy.ts';
import type { Database } from './database.ts';
import { knownVersion, migrate } from './migrate.ts';
import { MIGRATIONS } from './migrations/index.ts';
import { openAsItIs, openDatabase, type Storage, sqliteFile } from './open.ts';

/** Writes one consistent moment of the database to a new file. The file appears whole or not at all. */
export async function backUp(storage: Storage, file: string): Promise<void> {
  if (existsSync(file)) throw new Error(`${file} already exists. Name a new file for the backup.`);
  if (!storage['storage.url']) requireFile(sqliteFile(storage));
  await mkdir(dirname(resolve(file)), { recursive: true, mode: 0o700 });
  await inScratch(dirname(resolve(file)), async (scratch) => {
    const draft = sqliteFile(scratch);
    if (storage['storage.url']) {
      await using(storage, (source) => draftFrom(source, scratch), openAsItIs);
      withSqlite(draft, (sqlite) => sqlite.pragma('journal_mode = delete'));
    } else {
      copyLive(sqliteFile(storage), draft);
    }
    await chmod(draft, 0o600);
    await sync(draft);
    await rename(draft, file);
  });
}

function copyLive(source: string, draft: string): void {
  try {
    withSqlite(source, (sqlite) => sqlite.prepare('vacuum into ?').run(draft));
  } catch (error) {
    throw new Error(`Cannot back up ${source}: ${(error as Error).message}`, { cause: error });
  }
}

/** Whether the database can be opened without a migration. */
export const isCurrentFormat = (storage: Storage): Promise<boolean> =>
  using(storage, async (db) => (await knownVersion(db, MIGRATIONS)) === MIGRATIONS.length, openAsItIs);

/** The backup keeps the source's storage format, so the source is only read. */
async function draftFrom(source: Database, scratch: Storage): Promise<void> {
  const version = await knownVersion(source, MIGRATIONS);
  if (version === 0) throw new Error('The database holds no Brazier data, so there is nothing to back up.');
  const target = await openAsItIs(scratch);
  try {
    await migrate(target, MIGRATIONS.slice(0, version));
    await copyFromPostgres(source, target, sqliteFile(scratch));
  } finally {
    await target.close();
  }
}

/** Puts a backup, of this or an earlier release, into a new data folder or an unused PostgreSQL database. */
export async function restore(file: string, storage: Storage): Promise<void> {
  const toFolder = !storage['storage.url'];
  const target = sqliteFile(storage);
  if (!existsSync(file)) throw new Error(`There is no backup at ${file}`);
  if (toFolder && (existsSync(target) || existsSync(`${target}-wal`))) {
    throw new Error(
      `${dirname(target)} already holds a database, so nothing was restored. Name a new folder with --data.`,
    );
  }
  if (toFolder) await mkdir(dirname(target), { recursive: true, mode: 0o700 });
  await inScratch(toFolder ? dirname(target) : tmpdir(), async (scratch) => {
    const copy = sqliteFile(scratch);
    await copyFile(file, copy, constants.COPYFILE_FICLONE);
    await chmod(copy, 0o600);
    requireSound(copy, file);
    await using(scratch, async () => {});
    if (toFolder) await sync(copy).then(() => rename(copy, target));
    else await using(storage, (db) => copyFromSqlite(copy, db));
  });
}

/** Copies everything in the data folder to the PostgreSQL database, and gives the number of rows. */
export async function moveToPostgres(storage: Storage): Promise<number> {
  requireFile(sqliteFile(storage));
  // Opening the folder brings it to the current format.
  await using({ ...storage, 'storage.url': undefined }, async () => {});
  return using(storage, (db) => copyFromSqlite(sqliteFile(storage), db));
}

function requireFile(file: string): void {
  if (!existsSync(file)) throw new Error(`There is no database at ${file}`);
}

function requireSound(copy: string, name: string): void {
  try {
    withSqlite(copy, (sqlite) => {
      const verdict = sqlite.pragma('quick_check(1)', { simple: true });
      if (verdict !== 'ok') throw new Error(String(verdict).replaceAll('\n', ' '));
      sqlite.prepare('select version from migration').all();
    });
  } catch (error) {
    throw new Error(`${name} is damaged or is no Brazier backup: ${(error as Error).message}`);
  }
}

function withSqlite(file: string, work: (sqlite: Sqlite.Database) => void): void {
  const sqlite = new Sqlite(file, { fileMustExist: true });
  try {
    work(sqlite);
  } finally {
    sqlite.close();
  }
}

async function using<Result>(
  storage: Storage,
  work: (db: Database) => Promise<Result>,
  open: typeof openDatabase = openDatabase,
): Promise<Result> {
  const db = await open(storage);
  return work(db).finally(() => db.close());
}

async function inScratch(parent: string, work: (scratch: Storage) => Promise<void>): Promise<void> {
  const folder = await mkdtemp(join(parent, '.brazier-'));
  const scratch = { 'storage.dir': folder, 'storage.url': undefined, 'storage.pool_size': 2 };
  await work(scratch).finally(() => rm(folder, { recursive: true, force: true }));
}

async function sync(file: string): Promise<void> {
  const handle = await open(file, 'r+');
  await handle.sync().finally(() => handle.close());
}
