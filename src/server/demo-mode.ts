// A database is for the demo or for real use, from its first start on. The demo's public logins never enter a real one.
import type { Database } from '../db/database.ts';
import type { Environment } from './environment.ts';
import type { Parts } from './parts.ts';

type Purpose = 'demo' | 'real';

async function purposeOf(db: Database, ifNew: Purpose): Promise<Purpose> {
  const [row] = await db.all<{ value: Purpose }>("select value from secret where name = 'purpose'");
  if (row) return row.value;
  await db.write([{ sql: "insert into secret values ('purpose', ?) on conflict do nothing", params: [ifNew] }]);
  return purposeOf(db, ifNew);
}

/** Whether resources were put into a database that has not been served yet, as `brazier import` does. */
async function isFilledBeforehand(db: Database): Promise<boolean> {
  const sql = `select 1 as one from resource where type = 'Patient'
    and not exists (select 1 from secret where name = 'purpose') limit 1`;
  return (await db.all(sql)).length > 0;
}

const EXPOSED =
  "Warning: this database already held patients, and the demo's public logins can read them. " +
  'If they are real, stop now and serve it without --demo, which turns those logins off.';

/** Fills in the demo, and gives the lines that say how to sign in. */
export async function prepareDemo(environment: Environment, { auth, store }: Parts): Promise<string[]> {
  const warnings = (await isFilledBeforehand(environment.db)) ? [EXPOSED] : [];
  if ((await purposeOf(environment.db, 'demo')) !== 'demo') {
    throw new Error(
      "This database has been served without --demo, so the demo's public logins may not enter it. " +
        'Give the demo a folder of its own, as in --demo --data demo-data.',
    );
  }
  const { seedDemo } = await import('../demo/seed.ts');
  return [...(await seedDemo({ ...environment, auth, store })), ...warnings];
}

/** Gives the line with the set-up link, as long as there is no administrator. */
export async function prepareForRealUse({ db, logger }: Environment, { auth }: Parts): Promise<string[]> {
  if ((await purposeOf(db, 'real')) === 'demo') {
    logger.warn({}, 'This database was made for the demo. Its logins are off; keep real data in another.');
  }
  const link = await auth.users.setupLink();
  return link ? [`Create the first administrator with this one-time link: ${link}`] : [];
}
