import { randomUUID } from 'node:crypto';
import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { inject } from 'vitest';
import { defaultValues } from '../../src/config/resolve.ts';
import type { Engine } from '../../src/db/database.ts';
import { openDatabase } from '../../src/db/open.ts';

/** Whether this is the run in which each test server is two processes; see spread.ts. */
export const SPREAD = process.env.BRAZIER_TEST_SPREAD === '1';

export const ENGINES: Engine[] = SPREAD ? ['postgres'] : ['sqlite', 'postgres'];

/** A new empty folder, removed when the run ends. */
export function scratchFolder() {
  return mkdtempSync(join(inject('scratch'), 'd-'));
}

/** The settings of a new empty database. */
export async function testStorage(engine: Engine, server: string = inject('postgres')) {
  if (engine === 'sqlite') return { 'storage.dir': scratchFolder() };
  const name = `test_${randomUUID().replaceAll('-', '')}`;
  const admin = new pg.Client(server);
  await admin.connect();
  await admin.query(`create database ${name}`).finally(() => admin.end());
  return { 'storage.dir': scratchFolder(), 'storage.url': new URL(name, server).href };
}

/** A new database with the whole schema. The caller closes it. */
export async function testDatabase(engine: Engine) {
  return openDatabase(defaultValues(await testStorage(engine)));
}
