import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { corpus } from '../support/needs.ts';
import { folderWith } from './folder.ts';

const CLI = resolve('dist/cli/brazier.js');
const CONFIG = 'canonical: http://example.org\nfhirVersion: 4.0.1\n';
const QUIET =
  '[lint.rules]\ndocumentation = "off"\nrequired-title = "off"\nextension-context-missing = "off"\nduplicate-rule = "off"\n';

/** Lints a project whose package cache is its folder `cache`. */
function lintIn(files, ...args) {
  const cwd = typeof files === 'string' ? files : folderWith({ 'maki.toml': QUIET, ...files });
  const env = { ...process.env, FHIR_PACKAGE_CACHE: join(cwd, 'cache') };
  const options = { cwd, env, encoding: 'utf8', maxBuffer: 2 ** 26 };
  const { stdout, stderr, status } = spawnSync(process.execPath, [CLI, 'lint', '-f', 'json', ...args], options);
  const issues = JSON.parse(stdout).issues.map(({ location: { line, column }, severity, rule_id, message }) => {
    return { line, column, level: severity.toLowerCase(), rule: rule_id.split('/').at(-1), message };
  });
  const grave = issues.filter(({ level }) => level !== 'info');
  return {
    cwd,
    status,
    stderr,
    issues,
    grave,
    found: grave.map(({ line, level, rule }) => `${line} ${level} ${rule}`),
  };
}

function packageFiles(name, version, ...resources) {
  const folder = `cache/${name}#${version}/package`;
  const files = resources.map((resource, at) => [`${folder}/${at}.json`, JSON.stringify(resource)]);
  return { [`${folder}/package.json`]: JSON.stringify({ name, version }), ...Object.fromEntries(files) };
}

const NAMED = {
  resourceType: 'StructureDefinition',
  url: 'http://acme.example/StructureDefinition/named',
  name: 'NamedPatient',
  type: 'Patient',
  kind: 'resource',
  derivation: 'constraint',
  baseDefinition: 'http://hl7.org/fhir/StructureDefinition/Patient',
  differential: { element: [{ id: 'Patient.name', path: 'Patient.name', min: 1 }] },
};
const CHILD = 'Profile: P\nParent: NamedPatient\n* name 0..1\n* nmae MS\n';

test('each mistake gets its finding and the right name, and nothing else is reported', () => {
  const text = readFileSync('test/fsh/mistakes.fsh', 'utf8');
  const { grave, found } = lintIn({
    'sushi-config.yaml': CONFIG,
    'input/fsh/a.fsh': text,
    ...packageFiles('hl7.terminology.r4', '6.0.0'),
    ...packageFiles('hl7.fhir.uv.extensions.r4', '5.3.0'),
  });
  const marks = text.split('\n').flatMap((line, at) => {
    const [, finding, meant] = / \/\/ ((?:error|warning) \S+) ?(.*)$/.exec(line) ?? [];
    return finding ? { line: at + 1, finding, meant } : [];
  });
  expect(found).toEqual(marks.map(({ line, finding }) => `${line} ${finding}`));
  for (const [at, { meant }] of marks.entries())
    if (meant) expect(grave[at].message).toContain(`Did you mean ${meant}?`);
});

describe('dependencies', () => {
  const project = {
    'sushi-config.yaml': `${CONFIG}dependencies:\n  acme:\n    version: 1.10.x\n`,
    'input/fsh/a.fsh': CHILD,
  };
  const both = ['3 error required-field-override', '4 error unknown-element'];

  test('come from the cache, from --guide, or from the JSON files of the project', () => {
    const cached = packageFiles('acme', '1.10.2', NAMED);
    expect(lintIn({ ...project, ...cached }).found).toEqual(both);
    expect(lintIn({ 'a.fsh': CHILD, ...cached }, '--guide', 'cache/acme#1.10.2').found).toEqual(both);
    expect(lintIn({ ...project, 'input/profiles/named.json': JSON.stringify(NAMED) }).found).toEqual(both);
  });

  test('what depends on a missing one, or on another release, is not reported, and a warning says so', () => {
    expect(lintIn(project)).toMatchObject({ found: [], stderr: expect.stringContaining('acme@1.10.x is not in') });
    const later = lintIn({
      'sushi-config.yaml': 'fhirVersion: 5.0.0',
      'input/fsh/a.fsh': 'Profile: P\nParent: Encounter\n* actualPeriod MS\n',
    });
    expect(later).toMatchObject({ found: [], stderr: expect.stringContaining('is for FHIR 5.0.0') });
  });

  describe('with one name in several of them', () => {
    const loose = { ...NAMED, version: '2.0.0', differential: { element: [{ id: 'Patient', path: 'Patient' }] } };
    const older = packageFiles('acme', '1.0.0', { ...NAMED, version: '1.0.0' });
    const both = { ...older, ...packageFiles('acme', '2.0.0', loose), ...packageFiles('other', '2.0.0', loose) };
    const text = 'Profile: P\nParent: NamedPatient\n* name 0..1\nProfile: Q\nParent: NamedPatient|1.0.0\n* name 0..1\n';
    const found = (cached, ...listed) => {
      const config = `${CONFIG}dependencies:\n  ${listed.join('\n  ')}\n`;
      return lintIn({ 'sushi-config.yaml': config, 'input/fsh/a.fsh': text, ...cached }).found;
    };

    test('the later one or the higher version counts, unless a version is named', () => {
      expect(found(both, 'acme: 1.0.0', 'other: 2.0.0')).toEqual(['6 error required-field-override']);
      expect(found(both, 'acme: 2.0.0', 'old@npm:acme: 1.0.0')).toEqual(['6 error required-field-override']);
    });

    test('an older version does not stand in for one that is missing', () => {
      expect(found(older, 'old@npm:acme: 1.0.0', 'acme: 2.0.0')).toEqual([]);
    });
  });

  test('a program gets the findings of the command, also for a text that is not saved', () => {
    const { cwd, issues } = lintIn({ ...project, ...packageFiles('acme', '1.10.2', NAMED) });
    const program = `import { lintFiles } from '${pathToFileURL('dist/fsh/node.js')}';
      const unsaved = { path: 'input/fsh/b.fsh', text: 'Instance: I\\nInstanceOf: P\\n* gendre = #male' };
      const missing = await lintFiles('nowhere').catch(({ message }) => message);
      console.log(JSON.stringify([await lintFiles(), await lintFiles([unsaved]), missing]));`;
    const env = { ...process.env, FHIR_PACKAGE_CACHE: join(cwd, 'cache') };
    const { stdout } = spawnSync(process.execPath, ['--input-type=module', '-e', program], { cwd, env });
    const [saved, unsaved, missing] = JSON.parse(stdout);
    expect(saved.findings).toMatchObject(issues.map(({ line, column, message }) => ({ line, column, message })));
    expect(saved.findings.filter(({ severity }) => severity === 'error')).toHaveLength(2);
    expect(unsaved.findings).toMatchObject([{ line: 3, message: 'P has no element gendre. Did you mean gender?' }]);
    expect(missing).toContain('nowhere: ');
  });

  test('without a configuration, only a near miss is an error', () => {
    const { found, issues } = lintIn({ 'a.fsh': `${CHILD}Profile: Q\nParent: Pateint\n` });
    expect(found).toEqual(['6 error profile-parent-valid']);
    expect(issues).toContainEqual(expect.objectContaining({ line: 2, level: 'info', rule: 'profile-parent-valid' }));
  });

  test("HL7's terminology is read once a name is missed", () => {
    const text =
      'Profile: P\nParent: Patient\n* maritalStatus from Newer (required)\n* contact.relationship from Other (required)\n';
    const newer = { resourceType: 'ValueSet', name: 'Newer', url: 'http://terminology.hl7.org/ValueSet/newer' };
    const files = { 'sushi-config.yaml': CONFIG, 'input/fsh/a.fsh': text };
    expect(lintIn(files).found).toEqual(['3 warning binding-without-valueset', '4 warning binding-without-valueset']);
    expect(lintIn({ ...files, ...packageFiles('hl7.terminology.r4', '6.0.0', newer) }).found).toEqual([
      '4 error binding-without-valueset',
    ]);
  });
});

test('examples in JSON and XML count, and FSH outside input/fsh does not', () => {
  const profile = (name) => `Profile: ${name}\nParent: Patient\nId: ${name}\nTitle: "t"\nDescription: "d"\n`;
  const { issues } = lintIn({
    'maki.toml': '',
    'sushi-config.yaml': CONFIG,
    'drafts/old.fsh': 'not FSH',
    'input/fsh/a.fsh': ['A', 'B', 'C'].map(profile).join(''),
    'input/examples/a.json':
      '{"resourceType": "Patient", "meta": {"profile": ["http://example.org/StructureDefinition/A"]}}',
    'input/examples/b.xml':
      '<?xml version="1.0"?><Patient xmlns="http://hl7.org/fhir"><meta><profile value="http://example.org/StructureDefinition/B"/></meta></Patient>',
  });
  expect(issues).toMatchObject([{ line: 11, rule: 'profile-without-examples' }]);
});

test('a Windows-1252 byte is reported at its place, hides no alias, and is never written over', () => {
  const cwd = folderWith({ 'maki.toml': QUIET, 'input/fsh/b.fsh': 'ValueSet: V\n* $sct#1\n' });
  const bytes = Buffer.from('Alias:$sct = http://snomed.info/sct\n// caf\xe9\n', 'latin1');
  writeFileSync(join(cwd, 'input/fsh/a.fsh'), bytes);
  expect(lintIn(cwd, 'input/fsh/b.fsh').found).toEqual([]);
  expect(lintIn(cwd, '--write').grave[0]).toMatchObject({
    line: 2,
    column: 7,
    message: expect.stringContaining('UTF-8'),
  });
  expect(readFileSync(join(cwd, 'input/fsh/a.fsh'))).toEqual(bytes);
});

test.skipIf(!corpus('fsh'))('the public guides have no error', { timeout: 120_000 }, () => {
  const { issues, status } = lintIn(
    {},
    corpus('fsh'),
    '--guide',
    join(corpus('packages'), 'hl7.fhir.us.core-6.1.0.tgz'),
  );
  expect(issues.filter(({ level }) => level === 'error')).toEqual([]);
  expect(status).toBe(0);
});
