import { randomBytes } from 'node:crypto';
import type { Database } from './database.ts';

/** 32 random bytes that are made once and are the same in every process on this database. */
export async function sharedSecret(db: Database, name: string): Promise<Buffer> {
  const [row] = await db.all<{ value: string }>('select value from secret where name = ?', [name]);
  if (row) return Buffer.from(row.value, 'base64');
  const sql = 'insert into secret (name, value) values (?, ?) on conflict do nothing';
  await db.write([{ sql, params: [name, randomBytes(32).toString('base64')] }]);
  return sharedSecret(db, name);
}
