import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { defaultValues } from '../../src/config/resolve.ts';
import { describeContents, hasDatabase, nameOfDatabase } from '../../src/db/inventory.ts';
import { ENGINES, scratchFolder, testStorage } from '../support/database.ts';
import { fhirClient } from '../support/fhir.ts';
import { brazier, serveProcess } from '../support/process.ts';
import { testServer } from '../support/server.ts';

const NONE = { status: 2, stdout: '', stderr: expect.stringMatching(/^brazier: There is no database .*--data.*\n$/) };
const QUICK_KEY = { 'auth.signing.algorithm': 'ES384' };

test.each([
  'export out',
  'backup backup.db',
  'client list',
  'user list',
  'user remove someone',
  'role list',
  'guide list',
  'keys list',
  'backend status',
  'reindex status',
  'token --scope user/*.rs --user someone',
])('%s refuses a mistyped --data, and creates nothing', async (command) => {
  const cwd = scratchFolder();
  expect(await brazier([...command.split(' '), '--data', 'typo'], { cwd })).toEqual(NONE);
  expect(readdirSync(cwd)).toEqual([]);
});

test('commands that only read leave an unused PostgreSQL database unused', async () => {
  const [cwd, settings] = [scratchFolder(), await testStorage('postgres')];
  writeFileSync(join(cwd, 'p.json'), '{"resourceType":"Patient","id":"p"}');
  expect(await brazier(['export', 'out'], { cwd, settings })).toEqual(NONE);
  for (const command of ['config show', 'keys check', 'import p.json --dry-run']) {
    expect(await brazier(command.split(' '), { cwd, settings })).toMatchObject({ status: 0, stderr: '' });
  }
  expect(await hasDatabase(defaultValues(settings))).toBe(false);
});

test.each([
  ['backup b.db --data .', /Cannot back up .*brazier\.db: file is not a database/],
  ['restore typo.db --data new', /There is no backup at typo\.db/],
  ['export brazier.db', /brazier\.db is a file/],
  ['keys renew --previous-key-file typo', /Cannot read --previous-key-file: .*typo/],
])('%s names the file that is at fault', async (command, words) => {
  const cwd = scratchFolder();
  writeFileSync(join(cwd, 'brazier.db'), 'This is some other file.');
  expect(await brazier(command.split(' '), { cwd })).toMatchObject({ status: 2, stderr: expect.stringMatching(words) });
});

test('a database is named without its credentials', () => {
  const url = 'postgres://me:hunter2@db.example:5433/clinic?password=hunter2';
  expect(nameOfDatabase({ 'storage.url': url })).toBe('postgres://db.example:5433/clinic');
  expect(nameOfDatabase({ 'storage.url': 'postgres://me:hunter2@/clinic' })).not.toContain('hunter2');
});

describe.each(ENGINES)('on %s', (engine) => {
  test('a command says once that it made a database, and a backup or export of it gets a warning', async () => {
    const settings = await testStorage(engine);
    const add = () => brazier(['role', 'add', 'ward', '--scope', 'user/*.rs'], { settings });
    expect((await add()).stderr).toContain(`Created a new database at ${nameOfDatabase(settings)}.`);
    expect(await add()).toMatchObject({ status: 0, stderr: '' });
    for (const command of ['backup', 'export']) {
      expect((await brazier([command, 'out'], { settings })).stderr).toMatch(/^warning: .*never been served/);
    }
  });

  test('backup, restore and serve name the database and its counts', async () => {
    const server = await testServer({ engine, settings: QUICK_KEY });
    const fhir = fhirClient(server.base, await server.token());
    for (const id of ['a', 'b', 'gone']) await fhir.put(`Patient/${id}`, { resourceType: 'Patient', id });
    await fhir.post('Organization', { resourceType: 'Organization', name: 'North' });
    await fhir.delete('Patient/gone');
    await server.auth.users.add({ name: 'nurse', invited: true });
    expect(await describeContents(server.db, 2)).toMatch(/^at least \d resources?, at least \d patients?, 1 user,/);
    await server.close();

    const counts = '3 resources, 2 patients, 1 user, 0 clients, 0 Apps';
    const [cwd, settings] = [scratchFolder(), { ...(await testStorage(engine)), ...QUICK_KEY }];
    const backup = await brazier(['backup', 'b.db'], { cwd, settings: server.storage });
    expect(backup.stdout).toContain(`Backed up ${nameOfDatabase(server.storage)}: ${counts}.`);
    expect(readdirSync(cwd)).toEqual(['b.db']);
    const restored = await brazier(['restore', 'b.db'], { cwd, settings });
    expect(restored.stdout).toBe(`Restored b.db to ${nameOfDatabase(settings)}.\nIt holds ${counts}.\n`);
    const { stdout } = await (await serveProcess([], { settings })).stop();
    expect(stdout).toContain(`Database: ${nameOfDatabase(settings)} (${counts})`);
  });
});
