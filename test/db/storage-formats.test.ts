// Data stored by a release opens whole in every later one. scripts/keep-storage-format.mjs makes the fixtures.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { defaultValues } from '../../src/config/resolve.ts';
import { moveToPostgres } from '../../src/db/backup.ts';
import { MIGRATIONS } from '../../src/db/migrations/index.ts';
import { ENGINES, scratchFolder, testStorage } from '../support/database.ts';
import { fhirClient } from '../support/fhir.ts';
import { basic, postForm, userAgent } from '../support/oauth.ts';
import { brazier } from '../support/process.ts';
import { testServer } from '../support/server.ts';

const FIXTURES = 'test/fixtures/storage';
const formats = readdirSync(FIXTURES);

test('the command that converts a database says so, and the next does not', async () => {
  const cwd = scratchFolder();
  writeFileSync(join(cwd, 'brazier.db'), gunzipSync(readFileSync(join(FIXTURES, '7', 'brazier.db.gz'))));
  const warnings = async () => (await brazier(['user', 'list', '--data', '.'], { cwd })).stderr;
  expect(await warnings()).toContain(`warning: Converting the database from storage format 7 to ${MIGRATIONS.length}`);
  expect(await warnings()).not.toContain('Converting');
});

test('the current storage format has a fixture', () => {
  expect(formats).toContain(String(MIGRATIONS.length));
});

describe.each(formats)('a data folder of format %s', (format) => {
  test.each(ENGINES)('opens whole on %s', async (engine) => {
    const facts = JSON.parse(readFileSync(join(FIXTURES, format, 'facts.json'), 'utf8'));
    const storage = await testStorage(engine);
    const stored = gunzipSync(readFileSync(join(FIXTURES, format, 'brazier.db.gz')));
    writeFileSync(join(storage['storage.dir'], 'brazier.db'), stored);
    if (engine === 'postgres') await moveToPostgres(defaultValues(storage));
    const server = await testServer({ settings: storage, clock: () => facts.madeAt + 1000 });
    const fhir = fhirClient(server.base, facts.token);
    const found = async (query) => (await fhir.get(query)).body.entry?.map(({ resource }) => resource.id);

    expect((await fhir.get('Observation/weight/_history/1')).text).toContain('"value":70.50');
    expect((await fhir.get('Patient/gone')).status).toBe(410);
    expect(await found('Patient?family=gro')).toEqual(['kept']);
    const query = 'patient=kept&code=http://loinc.org|29463-7&date=2026&value-quantity=gt70.7';
    expect(await found(`Observation?${query}`)).toEqual(['weight']);
    expect(await found('AuditEvent?subtype=client-add')).toHaveLength(1);
    expect((await fhir.get('Patient/kept/$count')).body).toEqual({ count: 2 });
    expect((await fhir.put('App/counter', (await fhir.get('App/counter')).body)).status).toBe(200);
    expect((await fhir.post('Patient', { resourceType: 'Patient' })).status).toBe(201);

    const grant = { grant_type: 'client_credentials', scope: 'system/*.rs' };
    expect((await postForm(`${server.url}/oauth2/token`, grant, basic(facts.clientId, facts.secret))).status).toBe(200);
    const login = await userAgent(server.url).open(`${server.url}/app-gallery`);
    expect((await login.submit({ username: 'keeper', password: facts.password })).text).toContain('Service');
    await server.close();
  });
});
