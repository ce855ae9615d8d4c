import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startPostgres } from './postgres.ts';

/** Gives the run one scratch folder and one PostgreSQL. BRAZIER_TEST_POSTGRES names a server to use instead. */
export default async function setup({ provide }) {
  const scratch = mkdtempSync(join(tmpdir(), 'brazier-test-'));
  const postgres = process.env.BRAZIER_TEST_POSTGRES ? undefined : await startPostgres();
  provide('scratch', scratch);
  provide('postgres', postgres?.url ?? process.env.BRAZIER_TEST_POSTGRES);
  return async () => {
    await postgres?.remove();
    rmSync(scratch, { recursive: true, force: true });
  };
}
