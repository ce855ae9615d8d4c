import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { packTar } from 'modern-tar';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { createCanonicals } from '../../src/fhir/terminology/canonicals.ts';
import { coreDefinition } from '../../src/fhir/terminology/core.ts';
import { labelOf } from '../../src/fhir/terminology/packages.ts';
import { readArchive, readPackage } from '../../src/guides/package.ts';
import { loadSources } from '../../src/guides/sources.ts';
import { scratchFolder } from '../support/database.ts';
import { codeSystem, EX, inMemory, packageFiles, profile, tgz, valueSet, writeFiles } from './support.ts';

const COLOURS = codeSystem('colours', ['red']);
const FILES = packageFiles('a@1.0.0', [COLOURS]);
const read = async (files) => readArchive(await tgz(files), 'a.tgz');

describe('reading a package', () => {
  it('takes the definitions directly in package/, from an archive or a folder', async () => {
    const other = codeSystem('other', ['x']);
    const files = { ...FILES, 'package/patient.json': { resourceType: 'Patient' }, 'package/notes.txt': 'x' };
    for (const folder of ['example', 'other', 'xml', 'openapi']) files[`package/${folder}/a.json`] = other;
    const folder = writeFiles(files);
    for (const found of [await read(files), await readPackage(folder), await readPackage(join(folder, 'package'))]) {
      expect(found).toEqual(inMemory('a@1.0.0', [COLOURS]));
    }
  });

  it('keeps Questionnaires, for the responses to them', async () => {
    const form = { resourceType: 'Questionnaire', url: `${EX}/Questionnaire/intake` };
    const folder = writeFiles(packageFiles('forms@1.0.0', [form, { resourceType: 'Library', url: `${EX}/Library/a` }]));
    expect((await readPackage(folder)).resources).toEqual([form]);
  });

  it('goes by content and not by names or the index, with any byte-order mark and a leading ./', async () => {
    const found = await read({
      './package/package.json': `\uFEFF${JSON.stringify(FILES['package/package.json'])}`,
      './package/.index.json': { files: [{ filename: 'missing.json', resourceType: 'ValueSet' }] },
      './package/ValueSet-wrong.json': Buffer.from(`\uFEFF${JSON.stringify(COLOURS)}`, 'utf16le'),
    });
    expect(found.resources).toEqual([COLOURS]);
  });

  it.each(['ustar', 'gnu', 'pax'])('reads long names as tar writes them in the %s format', async (format) => {
    const name = `package/${'n'.repeat(format === 'ustar' ? 93 : 150)}.json`;
    const folder = writeFiles({ ...packageFiles('a@1.0.0'), [name]: COLOURS });
    execFileSync('tar', [`--format=${format}`, '-czf', 'a.tgz', 'package'], { cwd: folder });
    expect((await readPackage(join(folder, 'a.tgz'))).resources).toEqual([COLOURS]);
  });

  it('skips links and paths that leave the package', async () => {
    const manifest = JSON.stringify(FILES['package/package.json']);
    const text = JSON.stringify(COLOURS);
    const tar = await packTar([
      { header: { name: 'package/package.json', size: manifest.length }, body: manifest },
      { header: { name: 'package/link.json', size: 0, type: 'symlink', linkname: '../outside.json' } },
      { header: { name: 'package/../outside.json', size: text.length }, body: text },
    ]);
    expect((await readArchive(gzipSync(tar), 'a.tgz')).resources).toEqual([]);
  });

  it('refuses, by name, what is cut, corrupt, too large or no package', async () => {
    const whole = await tgz(FILES);
    for (const bytes of [
      whole.subarray(0, -20),
      gzipSync(gunzipSync(whole).subarray(0, 1600)),
      Buffer.from('<html>'),
    ]) {
      await expect(readArchive(bytes, 'a.tgz')).rejects.toThrow('a.tgz is not a complete .tgz archive');
    }
    const large = await tgz({ ...FILES, 'package/other/big.txt': ' '.repeat(2 ** 21) });
    await expect(readArchive(large, 'a.tgz', 2 ** 20)).rejects.toThrow('a.tgz exceeds 1 MB when unpacked');
    const misspelt = { ...FILES, 'package/b.json': { ...COLOURS, resourceType: 'Codesystem ' } };
    await expect(read(misspelt)).rejects.toThrow('Write it as CodeSystem');
    await expect(read({ 'a.json': COLOURS })).rejects.toThrow('a.tgz is not a FHIR package');
    await expect(read({ ...FILES, 'package/bad.json': '{"a":' })).rejects.toThrow(/bad\.json in a\.tgz .*line 1/);
    await expect(read({ 'package/package.json': { name: '../a', version: '1' } })).rejects.toThrow(
      'needs a package name',
    );
  });

  it.each([{ fhirVersions: ['5.0.0'] }, { dependencies: { 'hl7.fhir.r5.core': '5.0.0' } }])(
    'refuses another FHIR release, and names both: %j',
    async (more) => {
      const files = { 'package/package.json': { name: 'a', version: '1.0.0', ...more } };
      await expect(read(files)).rejects.toThrow('a.tgz is for FHIR 5.0.0, and Brazier serves FHIR 4.0.1');
    },
  );
});

function cacheOf(packages) {
  const cache = scratchFolder();
  for (const [label, dependencies] of Object.entries(packages)) {
    writeFiles(packageFiles(label, [], dependencies), join(cache, label.replace('@', '#')));
  }
  return cache;
}

describe('dependencies', () => {
  const cache = () =>
    cacheOf({
      'top@1.0.0': { left: '1.0.0', right: '1.0.0', 'hl7.fhir.r4.core': '4.0.0' },
      'left@1.0.0': { base: '1.2.x', gone: '1.0.0' },
      'right@1.0.0': { base: '1.2.x', gone: '1.0.0', top: '1.0.0' },
      'base@1.2.9': {},
      'base@1.2.10': {},
      'base@1.3.0': {},
    });

  it('follows diamonds and cycles once, however the package was named, and warns once of what is missing', async () => {
    const options = { cache: cache(), registry: false };
    const folder = join(options.cache, 'top#1.0.0');
    execFileSync('tar', ['-czf', 'top.tgz', 'package'], { cwd: folder });
    for (const source of ['top@1.0.0', 'top#1.0.0', folder, join(folder, 'top.tgz')]) {
      const { named, packages, warnings } = await loadSources([source], options);
      expect(named.map(labelOf)).toEqual(['top@1.0.0']);
      expect(packages.map(labelOf).sort()).toEqual(['base@1.2.10', 'left@1.0.0', 'right@1.0.0', 'top@1.0.0']);
      expect(warnings).toEqual([expect.stringContaining('gone@1.0.0, a dependency of left@1.0.0 and right@1.0.0')]);
    }
  });

  it('warns when another version stands in, and takes the R4 twin of a package for R5', async () => {
    const dependencies = { base: '1.0.0', 'hl7.terminology': '5.0.0', 'hl7.fhir.uv.extensions': '5.1.0' };
    const loaded = ['base@2.0.0', 'hl7.terminology.r4@5.0.0', 'hl7.fhir.uv.extensions.r4@5.1.0'].map((label) =>
      inMemory(label),
    );
    const options = { loaded, cache: cacheOf({ 'a@1.0.0': dependencies }), registry: false };
    const { warnings } = await loadSources(['a@1.0.0'], options);
    expect(warnings).toEqual(['base@1.0.0, a dependency of a@1.0.0, is missing: base@2.0.0 is used in its place']);
  });

  it('says what is wrong with a source that is nowhere', async () => {
    const options = { cache: scratchFolder(), registry: false };
    await expect(loadSources(['missing.tgz'], options)).rejects.toThrow('missing.tgz does not exist');
    await expect(loadSources(['a@1.0.0'], options)).rejects.toThrow(`a@1.0.0 is not in ${options.cache}`);
  });
});

describe('a registry', () => {
  const archives = {};
  const asked = [];
  let registry: string;
  const mock = createServer(({ url }, response) => {
    asked.push(url);
    const [, name, version] = url.split('/');
    const own = Object.keys(archives).filter((label) => label.startsWith(`${name}@`));
    if (name === 'down' || own.length === 0) return void response.writeHead(name === 'down' ? 500 : 404).end();
    if (version) return void response.end(archives[`${name}@${version}`]);
    const versions = own.map((label) => {
      const shasum = name === 'tampered' ? 'f00' : createHash('sha1').update(archives[label]).digest('hex');
      return [label.split('@')[1], { dist: { shasum, tarball: `${registry}/${label.replace('@', '/')}` } }];
    });
    response.end(JSON.stringify({ name, 'dist-tags': { latest: '1.0.1' }, versions: Object.fromEntries(versions) }));
  });
  const load = (source, cache = scratchFolder()) => loadSources([source], { cache, registry });

  beforeAll(async () => {
    await once(mock.listen(0, '127.0.0.1'), 'listening');
    registry = `http://127.0.0.1:${mock.address().port}`;
    for (const label of ['b@1.0.0', 'b@1.0.1', 'b@2.0.0-ballot', 'tampered@1.0.0']) {
      archives[label] = await tgz(packageFiles(label));
    }
    archives['a@1.0.0'] = await tgz(packageFiles('a@1.0.0', [COLOURS], { b: '1.0.x', down: '1.0.0' }));
    archives['swapped@1.0.0'] = archives['b@1.0.0'];
  });
  afterAll(() => mock.close());

  it('gives a package with its dependencies, of which one that fails is only a warning', async () => {
    const { packages, warnings } = await load('a@1.0.0');
    expect(packages.map(labelOf)).toEqual(['a@1.0.0', 'b@1.0.1']);
    expect(warnings).toEqual([expect.stringContaining('responded with 500'), expect.stringContaining('down@1.0.0')]);
    expect((await load('b@latest')).named.map(labelOf)).toEqual(['b@1.0.1']);
  });

  it('is not asked for what the cache has', async () => {
    asked.length = 0;
    expect((await load('b@1.0.0', cacheOf({ 'b@1.0.0': {} }))).named).toHaveLength(1);
    expect(asked).toEqual([]);
  });

  it('refuses a download that is not what was asked for', async () => {
    await expect(load('tampered@1.0.0')).rejects.toThrow("does not match the registry's checksum");
    await expect(load('swapped@1.0.0')).rejects.toThrow('sent b@1.0.0 in place of swapped@1.0.0');
    await expect(load('b@3.0.0')).rejects.toThrow(`or at ${registry}`);
  });
});

describe('canonicals', () => {
  const url = `${EX}/ValueSet/v`;
  const versioned = (version) => valueSet('v', [], { version });
  const VERSIONS = ['1.5.2', '1.10.0-ballot', '1.10.0', '1.9.0', '1.5.11'];
  const sideBySide = (versions) => createCanonicals(versions.map((each) => inMemory(`p@${each}`, [versioned(each)])));

  it('finds exactly the version that is named, or the highest patch of a partial one', () => {
    const versionOf = (wanted) => sideBySide(VERSIONS).resolve('ValueSet', `${url}|${wanted}`)?.version;
    expect(['1.9.0', '1.5', '1.9.1', '1.1', '2'].map(versionOf)).toEqual([
      '1.9.0',
      '1.5.11',
      undefined,
      undefined,
      undefined,
    ]);
  });

  it('takes |4.0.1, and no other version, on a core URL', () => {
    const patient = 'http://hl7.org/fhir/StructureDefinition/Patient';
    expect(createCanonicals().resolve('StructureDefinition', `${patient}|4.0.1`).type).toBe('Patient');
    expect(createCanonicals().resolve('StructureDefinition', `${patient}|3.0.2`)).toBeUndefined();
  });

  it('gives a client the highest version, whatever the load order', () => {
    for (const versions of [VERSIONS, VERSIONS.toReversed()]) {
      expect(sideBySide(versions).resolve('ValueSet', url).version).toBe('1.10.0');
    }
  });

  it('looks in the own package, then in its dependencies, then anywhere', () => {
    const [own, dependent, stranger] = ['own', 'dependent', 'stranger'].map((id) => valueSet(id, []));
    const canonicals = createCanonicals([
      inMemory('own@1.0.0', [own, versioned('1.0.0')], { middle: '1.0.0' }),
      inMemory('middle@1.0.0', [dependent], { base: '1.0.0' }),
      inMemory('base@1.0.0', [versioned('2.0.0')]),
      inMemory('other@1.0.0', [versioned('3.0.0')]),
      inMemory('stranger@1.0.0', [stranger]),
    ]);
    const found = [own, dependent, stranger].map((from) => canonicals.resolve('ValueSet', url, from).version);
    expect(found).toEqual(['1.0.0', '2.0.0', '3.0.0']);
  });

  it("lets a package redefine R4's extensions, but not its types", () => {
    const [extension, patient] = ['patient-birthPlace', 'Patient'].map((id) =>
      profile(id, 'Patient', {}, { url: `http://hl7.org/fhir/StructureDefinition/${id}`, version: '1.0.0' }),
    );
    const canonicals = createCanonicals([inMemory('p@1.0.0', [extension, patient])]);
    const core = ({ url }) => coreDefinition('StructureDefinition', url);
    expect(canonicals.resolve('StructureDefinition', extension.url)).toBe(extension);
    expect(canonicals.resolve('StructureDefinition', `${extension.url}|4.0.1`)).toBe(core(extension));
    expect(canonicals.resolve('StructureDefinition', patient.url)).toBe(core(patient));
  });
});
