import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { afterEach, describe, expect, test } from 'vitest';
import { ENGINES, scratchFolder, testDatabase } from '../../../test/support/database.ts';
import { corpus } from '../../../test/support/needs.ts';
import { defaultValues } from '../../config/resolve.ts';
import { silentLogger } from '../../config/runtime.ts';
import { createStore } from '../store.ts';
import { exportFiles } from './export.ts';
import { findFiles } from './files.ts';
import { importFiles } from './import.ts';

const settings = defaultValues();
const opened = [];
afterEach(() => Promise.all(opened.splice(0).map((db) => db.close())));

function folderOf(files) {
  const folder = scratchFolder();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    const isRaw = typeof content === 'string' || Buffer.isBuffer(content);
    writeFileSync(join(folder, name), isRaw ? content : JSON.stringify(content, null, 2));
  }
  return folder;
}

async function newStore(engine = 'sqlite') {
  const db = await testDatabase(engine);
  opened.push(db);
  const store = createStore({ db, clock: Date.now, logger: silentLogger, config: () => settings });
  async function load(...paths) {
    const faults = [];
    const onFault = ({ path, line, message }) => faults.push(`${basename(path)}:${line ?? ''}: ${message}`);
    return { ...(await importFiles(await findFiles(paths), { db, store, settings, onFault })), faults };
  }
  const texts = async () =>
    (await db.all('select json from resource where json is not null order by type, id')).map(({ json }) => json);
  const all = async (type) =>
    (await texts()).map((json) => JSON.parse(json)).filter(({ resourceType }) => resourceType === type);
  return { db, load, texts, all, loadFiles: (files) => load(folderOf(files)) };
}

const uuid = (n) => `00000000-0000-4000-8000-${String(n).padStart(12, '0')}`;
const lines = (...resources) => resources.map((resource) => `${JSON.stringify(resource)}\n`).join('');
const patient = (id, content = {}) => ({ resourceType: 'Patient', id, ...content });
const flag = (id, reference) => ({
  resourceType: 'Flag',
  id,
  status: 'active',
  code: { text: 'A' },
  subject: { reference },
});
const organization = (id, value, content = {}) => ({
  resourceType: 'Organization',
  id,
  identifier: [{ value }],
  ...content,
});
const bundle = (type, ...entry) => ({ resourceType: 'Bundle', type, entry });
const post = (resource, fullUrl, more = {}) => ({
  fullUrl,
  resource,
  request: { method: 'POST', url: resource.resourceType, ...more },
});
const subjects = (flags) => flags.map(({ subject }) => subject.reference);

describe.each(ENGINES)('references on %s', (engine) => {
  test('conditional and urn:uuid references resolve across files, in any order and in cycles', async () => {
    const store = await newStore(engine);
    const partOf = (value) => ({ partOf: { reference: `Organization?identifier=${value}` } });
    await store.loadFiles({ 'earlier.json': patient(uuid(3)) });
    const { faults } = await store.loadFiles({
      'a.ndjson': lines(
        flag('1', `urn:uuid:${uuid(1)}`),
        flag('2', 'urn:uuid:second'),
        flag('3', `urn:uuid:${uuid(3)}`),
        flag('4', 'Organization?identifier=x'),
      ),
      'b.json': bundle(
        'transaction',
        post(flag(undefined, 'Patient/elsewhere')),
        post(patient(undefined), `urn:uuid:${uuid(1)}`),
        {
          fullUrl: 'urn:uuid:second',
          resource: patient('p2'),
          request: { method: 'PUT', url: 'Patient/p2' },
        },
      ),
      'c.ndjson': lines(
        flag('5', 'Patient/elsewhere'),
        organization('x', 'x', partOf('y')),
        organization('y', 'y', partOf('x')),
      ),
    });
    expect(faults).toEqual([]);
    expect(subjects((await store.all('Flag')).filter(({ id }) => id.length === 1)).slice(0, 4)).toEqual([
      `Patient/${uuid(1)}`,
      'Patient/p2',
      `Patient/${uuid(3)}`,
      'Organization/x',
    ]);
    expect((await store.all('Organization')).map(({ partOf }) => partOf.reference)).toEqual([
      'Organization/y',
      'Organization/x',
    ]);
  });

  test('conditions, deletes and repeated ids apply in order', async () => {
    const store = await newStore(engine);
    const { faults } = await store.loadFiles({
      'a.ndjson': lines(
        organization('o', 'x'),
        patient('p', { active: true }),
        patient('p', { active: false }),
        patient('gone'),
      ),
      'b.json': bundle(
        'batch',
        post(flag(undefined, 'urn:uuid:o')),
        post(organization('other', 'x'), 'urn:uuid:o', { ifNoneExist: 'identifier=x' }),
        { resource: patient(undefined, { gender: 'male' }), request: { method: 'PUT', url: 'Patient?active=false' } },
        { request: { method: 'DELETE', url: 'Patient/gone' } },
      ),
    });
    expect(faults).toEqual([]);
    expect(subjects(await store.all('Flag'))).toEqual(['Organization/o']);
    expect(await store.all('Organization')).toHaveLength(1);
    expect(await store.all('Patient')).toMatchObject([{ id: 'p', gender: 'male', meta: { versionId: '3' } }]);
  });

  test('an export imports to the same resources', async () => {
    const [from, to] = [await newStore(engine), await newStore(engine)];
    const stored = { ...bundle('transaction', post(patient(undefined))), id: 'b', meta: { versionId: '1' } };
    const event = {
      resourceType: 'AuditEvent',
      id: 'e',
      type: { code: 'a' },
      recorded: '2024-01-01T00:00:00Z',
      agent: [{ requestor: true }],
      source: { observer: { display: 'A' } },
    };
    const decimal = '{"resourceType":"Media","id":"m","status":"completed","duration":1.50,"content":{"title":"A"}}';
    await from.loadFiles({
      'a.ndjson': lines(stored, event, ...Array.from({ length: 60 }, (_, n) => patient(`p${n}`))) + decimal,
    });
    const folder = join(scratchFolder(), 'new');
    await exportFiles(folder, { db: from.db, now: Date.now() });
    expect(readdirSync(folder).sort()).toEqual([
      'AuditEvent.ndjson',
      'Bundle.ndjson',
      'Media.ndjson',
      'Patient.ndjson',
    ]);
    expect(readFileSync(join(folder, 'Media.ndjson'), 'utf8')).toContain('1.50');
    await expect(exportFiles(folder, { db: from.db, now: Date.now() })).rejects.toThrow('--overwrite');

    expect((await to.load(folder)).effects.created).toBe(63);
    const undated = async ({ texts }) => (await texts()).map((json) => json.replace(/"lastUpdated":"[^"]*"/, ''));
    expect(await undated(to)).toEqual(await undated(from));
  });
});

describe('identity', () => {
  test('importing again changes nothing, even without ids', async () => {
    const store = await newStore();
    const folder = folderOf({
      'a.ndjson': lines(patient(undefined), patient(undefined)),
      'b.json': bundle('transaction', post(patient('1')), post(flag('1', 'Patient/1'))),
    });
    expect((await store.load(folder)).effects).toMatchObject({ created: 4 });
    expect((await store.load(folder)).effects).toMatchObject({ created: 0, updated: 0, unchanged: 4 });
  });

  test('the order of keys does not change an id', async () => {
    const store = await newStore();
    await store.loadFiles({ 'a.json': { resourceType: 'Patient', active: true } });
    await store.loadFiles({ 'a.json': { active: true, resourceType: 'Patient' } });
    expect(await store.all('Patient')).toHaveLength(1);
  });

  test('references to a bad record come right when it is mended', async () => {
    const store = await newStore();
    const urn = `urn:uuid:${uuid(1)}`;
    const about = (gender) => bundle('transaction', post(patient('1', { gender }), urn), post(flag(uuid(2), urn)));
    expect((await store.loadFiles({ 'a.json': about('m') })).faults).toHaveLength(1);
    expect((await store.loadFiles({ 'a.json': about('male') })).effects).toMatchObject({ created: 1, unchanged: 1 });
    expect(subjects(await store.all('Flag'))).toEqual([`Patient/${uuid(1)}`]);
  });

  test.each(['urn:uuid:patient', `urn:uuid:${uuid(1)}`, 'http://other.example/Patient/1'])(
    'Bundles that each POST their own %s keep their patients apart',
    async (fullUrl) => {
      const store = await newStore();
      const about = (gender) =>
        bundle('transaction', post(patient('1', { gender }), fullUrl), post(flag('1', fullUrl), `urn:uuid:${uuid(2)}`));
      await store.loadFiles({ 'a.json': about('male'), 'b.json': about('female') });
      const patients = (await store.all('Patient')).map(({ id }) => `Patient/${id}`);
      expect(patients).toHaveLength(2);
      expect(subjects(await store.all('Flag')).sort()).toEqual(patients);
    },
  );

  test('of several matches, a reference means the one in its own folder', async () => {
    const store = await newStore();
    const set = (id) => lines(organization(id, 'shared'), flag(id, 'Organization?identifier=shared'));
    await store.loadFiles({ 'a/set.ndjson': set('a'), 'b/set.ndjson': set('b') });
    expect(subjects(await store.all('Flag'))).toEqual(['Organization/a', 'Organization/b']);
    const { faults } = await store.loadFiles({ 'c.json': flag('c', 'Organization?identifier=shared') });
    expect(faults).toEqual([expect.stringContaining('matches several resources')]);
  });
});

describe('files', () => {
  const named = (id) => patient(id, { name: [{ text: `Zoë 😀 "[,\\${'é😀'.repeat(12_000)}` }] });
  const ndjson = lines(named('1'), named('2'));
  const pretty = JSON.stringify(bundle('collection', { resource: named('1') }, { resource: named('2') }), null, 2);

  test.each(['{', '{"resourceType":"Patient",'])(
    'NDJSON whose first line is cut to %s loses only that line',
    async (cut) => {
      const { faults, effects } = await (await newStore()).loadFiles({ 'a.ndjson': `${cut}\n${lines(patient('a'))}` });
      expect([faults, effects.created]).toEqual([[expect.stringContaining('a.ndjson:1:')], 1]);
    },
  );

  test('however they are saved, they read the same', async () => {
    const store = await newStore();
    await store.loadFiles({ 'clean.ndjson': ndjson });
    expect((await store.all('Patient'))[1].name).toEqual(named('2').name);
    const saved = {
      'bom.ndjson': `\uFEFF${ndjson.replace('\n', '\n\uFEFF')}`,
      'crlf.ndjson': `\r\n${ndjson.replaceAll('\n', '\r\n\r\n')}`,
      'cr.jsonl': ndjson.replaceAll('\n', '\r'),
      'utf16.ndjson': Buffer.from(`\uFEFF${ndjson}`, 'utf16le'),
      'lines.json': ndjson.trimEnd(),
      'packed.ndjson.gz': gzipSync(ndjson),
      'packed.json': gzipSync(Buffer.from(`\uFEFF${pretty}`, 'utf16le').swap16()),
      'pretty.ndjson': pretty,
      'entry-first.json': JSON.stringify({
        entry: JSON.parse(pretty).entry,
        resourceType: 'Bundle',
        type: 'searchset',
      }),
      'array.JSON': `\uFEFF${JSON.stringify([named('1'), named('2')])}`,
    };
    for (const [name, content] of Object.entries(saved)) {
      expect(await store.loadFiles({ [name]: content }), name).toMatchObject({ faults: [], effects: { unchanged: 2 } });
    }
  });

  test('a document, or a resource that has entries, is stored whole', async () => {
    const store = await newStore();
    const list = {
      resourceType: 'List',
      status: 'current',
      mode: 'working',
      entry: [{ item: { display: 'A' } }, { item: { display: 'B' } }],
    };
    const { types } = await store.loadFiles({
      'a.json': list,
      'b.json': bundle('document', { resource: patient('1') }),
    });
    expect(Object.fromEntries(types)).toEqual({ List: 1, Bundle: 1 });
    expect(await store.all('List')).toMatchObject([list]);
  });

  test('a Bundle larger than one group resolves its forward references', async () => {
    const store = await newStore();
    const filler = { resourceType: 'Binary', contentType: 'a/b', data: 'QUJD'.repeat(2_200_000) };
    const large = bundle('transaction', post(flag('1', 'urn:uuid:p')), post(filler), post(patient('1'), 'urn:uuid:p'));
    expect((await store.loadFiles({ 'a.json': large })).faults).toEqual([]);
    expect(subjects(await store.all('Flag'))).toEqual([`Patient/${(await store.all('Patient'))[0].id}`]);
  });

  test('a bad record is reported with its file and line, and the rest loads', async () => {
    const store = await newStore();
    const entry = (resource) => `${JSON.stringify({ resource })}`;
    const head = '{"resourceType":"Bundle","type":"collection","entry":[\n';
    const { faults } = await store.loadFiles({
      'a.ndjson': Buffer.concat([
        Buffer.from(`{"resourceType":\n\n${lines(patient('a'), patient('x', { gender: 'm' }), [1])}`),
        Buffer.from(lines(patient('x', { name: [{ text: 'Zoë' }] })), 'latin1'),
        Buffer.from(
          lines(
            flag('x', 'Patient?identifier=none'),
            flag('f', 'urn:uuid:none'),
            flag('x', 'Patient?no=1'),
            patient('b'),
          ),
        ),
      ]),
      'b.json': `${head}${entry(patient('c'))},\n${entry(patient('x_'))},\n{"resource":\n{"id":1,"id":2}},\n${entry(patient('d'))}]}`,
      'c.json': `${head}${entry(patient('e'))},\n{"resource":{"reso`,
      'd.json': '<Patient/>',
      'e.ndjson.gz': gzipSync(lines(patient('x'))).subarray(0, 20),
      'f.json': '',
    });
    expect(faults.sort()).toEqual(
      [
        /^a.ndjson:1: The JSON is not valid/,
        /^a.ndjson:4: Patient.gender must be/,
        /^a.ndjson:5: A record must be a resource/,
        /^a.ndjson:6: The line is not valid text/,
        /^a.ndjson:7: .*identifier=none" matches nothing, so the Flag is not loaded/,
        /^a.ndjson:8: .*urn:uuid:none" matches nothing, so the Flag is loaded/,
        /^a.ndjson:9: Search parameter "no"/,
        /^b.json:3: Patient.id must be/,
        /^b.json:5: .*appears twice/,
        /^c.json:1: .*cut short/,
        /^c.json:3: .*never closed/,
        /^d.json:1: .*XML/,
        /^e.ndjson.gz:: The gzip data is damaged/,
        /^f.json:1: The file is empty/,
      ].map((pattern) => expect.stringMatching(pattern)),
    );
    expect((await store.texts()).map((json) => JSON.parse(json).id)).toEqual(['f', 'a', 'b', 'c', 'd', 'e']);
  });

  test('globs are expanded, and a path that names nothing stops the import before it starts', async () => {
    const folder = folderOf({
      'a.json': flag('1', 'Patient/1'),
      'deep/z.json': patient('1'),
      'package.json': '{}',
      'a.txt': '',
    });
    const found = await findFiles([`${folder}/**/*.json`, folder]);
    expect(found.map(({ path }) => basename(path))).toEqual(['z.json', 'a.json']);
    await expect(findFiles([folder, `${folder}/none.json`])).rejects.toThrow('none.json does not exist');
    await expect(findFiles([`${folder}/*.ndjson`])).rejects.toThrow('matches no file');
  });
});

describe.skipIf(!corpus('fhir'))('the public Synthea records', () => {
  test.each([
    [
      'synthea',
      'sqlite',
      5398,
      { Observation: 1846, PractitionerRole: 408, Location: 398, Organization: 397, Practitioner: 397, Patient: 12 },
    ],
    [
      'bulk',
      'postgres',
      5945,
      { Procedure: 2056, MedicationRequest: 1745, Encounter: 1215, Practitioner: 43, Patient: 13 },
    ],
  ])('%s loads on %s with its counts and no unresolved reference', async (set, engine, total, counts) => {
    const store = await newStore(engine);
    expect((await store.load(join(corpus('fhir'), set))).faults).toEqual([]);
    const rows = await store.db.all('select type, id, json from resource');
    const countOf = (type) => [type, rows.filter((row) => row.type === type).length];
    expect([rows.length, Object.fromEntries(Object.keys(counts).map(countOf))]).toEqual([total, counts]);
    const identities = new Set(rows.map(({ type, id }) => `${type}/${id}`));
    const references = rows.flatMap(({ json }) => json.match(/(?<="reference":")[^"#][^"]*/g) ?? []);
    expect(references.length).toBeGreaterThan(total);
    expect(references.filter((reference) => !identities.has(reference))).toEqual([]);
  });
});
