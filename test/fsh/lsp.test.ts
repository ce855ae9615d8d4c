import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { createProtocolConnection } from 'vscode-languageserver-protocol/node';
import { TextDocument } from 'vscode-languageserver-textdocument';
import { folderWith } from './folder.ts';

const SHARED = 'Alias: $sct = http://snomed.info/sct\nRuleSet: Meta\n* ^status = #draft\nValueSet: Meta\nId: colours\n';

const folder = folderWith({
  'input/fsh/shared.fsh': SHARED,
  'maki.json': '{"linter": {"rules": {"documentation": "off", "required-id": "off", "required-title": "off"}}}',
  '.gitignore': 'ignored.fsh',
});
const uriOf = (name) => pathToFileURL(join(folder, 'input/fsh', name)).href;
const diagnostics = new Map();
const messages = [];
let server;
let client;

beforeAll(async () => {
  server = spawn(process.execPath, ['dist/cli/brazier.js', 'lsp', '--stdio'], { stdio: ['pipe', 'pipe', 'inherit'] });
  client = createProtocolConnection(server.stdout, server.stdin);
  client.onNotification('textDocument/publishDiagnostics', (params) => diagnostics.set(params.uri, params.diagnostics));
  client.onNotification('window/showMessage', ({ message }) => messages.push(message));
  client.listen();
  await client.sendRequest('initialize', { processId: null, rootUri: pathToFileURL(folder).href, capabilities: {} });
  await client.sendNotification('initialized', {});
});

afterAll(() => {
  client.dispose();
  server.kill();
});

async function open(uri, text) {
  await client.sendNotification('textDocument/didOpen', { textDocument: { uri, languageId: 'fsh', version: 1, text } });
  const document = TextDocument.create(uri, 'fsh', 1, text);
  const ask = (method, params = {}) =>
    client.sendRequest(`textDocument/${method}`, { textDocument: { uri }, ...params });
  return {
    ask,
    apply: (edits) => TextDocument.applyEdits(document, edits),
    formatted: async () =>
      TextDocument.applyEdits(document, await ask('formatting', { options: { tabSize: 8, insertSpaces: true } })),
    at: (word) => document.positionAt(text.indexOf(word) + 1),
    codes: () => expect.poll(() => diagnostics.get(uri)?.map(({ code }) => code), { timeout: 30_000 }),
  };
}

const span = (line, character, endLine, endCharacter) => ({
  start: { line, character },
  end: { line: endLine, character: endCharacter },
});

test('formats a document, or a range of it', async () => {
  const text = 'Profile:A\r\nParent: Patient\r\n* a   = "😀"\r\n* b   MS\r\n';
  const { ask, apply, formatted } = await open(uriOf('a.fsh'), text);
  expect(await formatted()).toBe('Profile: A\r\nParent: Patient\r\n* a = "😀"\r\n* b MS\r\n');
  expect(apply(await ask('rangeFormatting', { range: span(2, 0, 3, 0), options: {} }))).toBe(
    text.replace('a   =', 'a ='),
  );
});

test('formats a document that is no file yet, but none that is broken or ignored', async () => {
  expect(await (await open('untitled:Untitled-1', 'ValueSet:V')).formatted()).toBe('ValueSet: V\n');
  expect(await (await open(uriOf('broken.fsh'), 'ValueSet:Broken\n* =')).formatted()).toBe('ValueSet:Broken\n* =');
  expect(await (await open(uriOf('ignored.fsh'), 'ValueSet:I')).formatted()).toBe('ValueSet:I');
});

test('diagnostics follow unsaved edits in other files, and go when a file is closed', async () => {
  const user = await open(uriOf('b.fsh'), 'Profile: B\nParent: Flag\n* category = $sct#1\n* code = $new#1\n');
  await user.codes().toEqual(['correctness/undefined-alias']);
  expect(diagnostics.get(uriOf('b.fsh'))[0]).toMatchObject({ severity: 1, range: span(3, 9, 3, 13) });
  const textDocument = { uri: uriOf('shared.fsh'), version: 2 };
  await open(textDocument.uri, SHARED);
  const contentChanges = [{ range: span(0, 0, 0, 0), text: 'Alias: $new = urn:x\nAlias: $new = urn:y\n' }];
  await client.sendNotification('textDocument/didChange', { textDocument, contentChanges });
  await user.codes().toEqual([]);
  await client.sendNotification('textDocument/didClose', { textDocument });
  await user.codes().toEqual(['correctness/undefined-alias']);
  expect(diagnostics.get(textDocument.uri)).toEqual([]);
});

test('offers quick fixes', async () => {
  const uri = uriOf('c.fsh');
  const text = "Profile: C\nParent: Patient\n* a=true\n* b = 5'mg'\n";
  const { ask, apply } = await open(uri, text);
  const actions = await ask('codeAction', { range: span(2, 3, 2, 3), context: { diagnostics: [] } });
  expect(actions.map(({ kind, edit }) => [kind, apply(edit.changes[uri])])).toEqual([
    ['quickfix', text.replace('a=true', 'a = true')],
    ['quickfix', text.replace('* a', '// maki-disable-next-line suspicious/missing-space\n* a')],
    ['source.fixAll', text.replace('a=true', 'a = true').replace("5'", "5 '")],
  ]);
});

test('outlines definitions and their rules', async () => {
  const { ask } = await open(uriOf('d.fsh'), 'Profile: D\nParent: Patient\n* name MS\n  * given = "x"\nCodeSystem:');
  expect(await ask('documentSymbol')).toMatchObject([
    {
      name: 'D',
      range: span(0, 0, 3, 15),
      selectionRange: span(0, 9, 0, 10),
      children: [{ name: 'name MS', children: [{ name: 'given' }] }],
    },
    { name: 'CodeSystem' },
  ]);
});

test('goes to definitions in other files', async () => {
  const text =
    'Profile: Mine\nParent: Patient\n* insert Meta\n* a = $sct#1\n* b from colours\n* c only Reference(X or Mine)';
  const { ask, at } = await open(uriOf('e.fsh'), text);
  const definition = (word) => ask('definition', { position: at(word) });
  expect(await definition('$sct')).toEqual({ uri: uriOf('shared.fsh'), range: span(0, 7, 0, 11) });
  expect(await definition('Meta')).toEqual({ uri: uriOf('shared.fsh'), range: span(1, 9, 1, 13) });
  expect(await definition('colours')).toEqual({ uri: uriOf('shared.fsh'), range: span(3, 10, 3, 14) });
  expect(await definition('Mine)')).toEqual({ uri: uriOf('e.fsh'), range: span(0, 9, 0, 13) });
  expect(await definition('Patient')).toBeNull();
});

describe('with definitions', () => {
  const GUIDE = [
    'CodeSystem: Moods',
    '* #glad "Glad"',
    '* #sad "Sad"',
    'ValueSet: AllMoods',
    'Id: all-moods',
    '* include codes from system Moods',
    'Extension: Mood',
    'Context: Patient',
    '* value[x] only code',
    '* value[x] from AllMoods (required)',
    'Profile: Person1',
    'Parent: Patient',
    '* extension contains Mood named mood 0..1',
    '* identifier ^slicing.rules = #open',
    '* identifier contains mrn 0..1 and Person1 0..1',
    '* identifier[Person1] ^short = "Person1" // Person1',
    '* link.other only Reference(Person1 or RelatedPerson)',
    '* maritalStatus from all-moods (extensible)',
    'RuleSet: Link(type, text)',
    '* subject only Reference({type})',
    '* subject ^short = "{text}"',
    'Profile: Seen',
    'Parent: Observation',
    '* insert Link(Person1, who)',
    '* insert Link(Patient, Person1)',
    '* code ^binding.valueSet = "http://example.org/ValueSet/all-moods"',
    '',
  ].join('\n');
  const root = folderWith({
    'sushi-config.yaml': 'canonical: http://example.org\nfhirVersion: 4.0.1',
    'input/fsh/guide.fsh': GUIDE,
  });
  const [guide, draft] = ['guide', 'draft'].map((name) => pathToFileURL(join(root, `input/fsh/${name}.fsh`)).href);
  const PROFILE = 'Profile: Draft\nParent: Person1\n';
  const INSTANCE = 'Alias: $moods = http://example.org/CodeSystem/Moods\nInstance: draft\nInstanceOf: Person1\n';

  /** Asks at the `|` in the text. */
  async function askAt(marked, method, params = {}) {
    const text = marked.replace('|', '');
    const { ask, apply } = await open(draft, text);
    const position = TextDocument.create(draft, 'fsh', 1, text).positionAt(marked.indexOf('|'));
    return { result: await ask(method, { position, ...params }), apply };
  }

  test.each([
    ['Profile: Draft\nParent: Per|', 'Person1', 'Profile: Draft\nParent: Person1'],
    ['Instance: draft\nInstanceOf: |', 'Observation'],
    [`${PROFILE}* bir|`, 'birthDate', `${PROFILE}* birthDate`],
    [`${PROFILE}* contact\n  * name.fa| MS`, 'family', `${PROFILE}* contact\n  * name.family MS`],
    [`${PROFILE}* identifier[|]`, 'mrn', `${PROFILE}* identifier[mrn]`],
    [`${PROFILE}* name ^sl|`, 'slicing', `${PROFILE}* name ^slicing`],
    [`${PROFILE}* ^status = #|`, '#draft'],
    [`${PROFILE}* gender from |`, 'AllMoods'],
    [`${PROFILE}* link.other only Reference(|`, 'Person1'],
    [`${PROFILE}* extension contains\n    Mood named again 0..1 and\n    |`, 'birthPlace'],
    [`${PROFILE}* insert |`, 'Link'],
    [`${INSTANCE}* dec|`, 'deceasedBoolean'],
    [`${INSTANCE}* gender = #f|`, '#female', `${INSTANCE}* gender = #female`],
    [`${INSTANCE}* extension[mood].valueCode = |`, '#glad'],
    [`${INSTANCE}* maritalStatus = $m|`, '$moods'],
    [`${INSTANCE}* maritalStatus = $moods#|`, '$moods#sad'],
  ])('completes %j with %s', async (marked, label, completed = marked.replace(/[^\s(]*\|/, () => label)) => {
    const { result, apply } = await askAt(marked, 'completion');
    expect(apply([result.find((item) => item.label === label).textEdit])).toBe(completed);
  });

  test.each([`${PROFILE}* name // na|`, `${PROFILE}* name ^short = "from |"`])(
    'completes nothing in %j',
    async (marked) => {
      expect((await askAt(marked, 'completion')).result).toEqual([]);
    },
  );

  test.each([
    [
      `${PROFILE}* contact\n  * na|me.family MS`,
      /^contact\.name 0\.\.1 HumanName\n\nA name associated with the contact person/,
    ],
    [`${INSTANCE}* gen|der = #male`, /code\n\nmale \| female.*Binding: .*administrative-gender.* \(required\)/s],
    [`${PROFILE}* name ^sh|ort = "x"`, /^\^short 0\.\.1 string/],
    [`${PROFILE}* maritalStatus = Moods#s|ad`, /Sad$/],
    ['Profile: Draft\nParent: Pers|on1', /^Profile: Person1\n\nBased on Patient/],
  ])('explains %j', async (marked, text) => {
    expect((await askAt(marked, 'hover')).result.contents.value).toMatch(text);
  });

  test('finds the uses of a definition by its name, id and URL', async () => {
    const { result } = await askAt(`${PROFILE}* gender from All|Moods`, 'references', {
      context: { includeDeclaration: false },
    });
    expect(result.map(({ uri, range }) => `${uri === guide ? 'guide' : 'draft'}:${range.start.line}`).sort()).toEqual([
      'draft:2',
      'guide:17',
      'guide:25',
      'guide:9',
    ]);
  });

  test('renames a name or an id with its uses, but no slice, text or comment', async () => {
    const renamed = async (marked, newName) => {
      const { result, apply } = await askAt(marked, 'rename', { newName });
      return [
        apply(result.changes[draft]),
        TextDocument.applyEdits(TextDocument.create(guide, 'fsh', 1, GUIDE), result.changes[guide]),
      ];
    };
    expect(await renamed('Profile: Draft\nParent: Pers|on1', 'Human')).toEqual([
      'Profile: Draft\nParent: Human',
      GUIDE.replace(/(?<=Profile: |\()Person1/g, 'Human'),
    ]);
    expect((await renamed(`${PROFILE}* gender from all|-moods`, 'moods'))[1]).toBe(
      GUIDE.replaceAll('all-moods', 'moods'),
    );
    await expect(renamed('Profile: Draft\nParent: Pers|on1', 'Seen')).rejects.toThrow('already taken');
    await expect(renamed('Profile: Draft\nParent: Pers|on1', 'two words')).rejects.toThrow('cannot be a name');
    await expect(renamed('Profile: Draft\nParent: Pat|ient', 'Human')).rejects.toThrow('in this project');
  });

  test('renames the arguments that a RuleSet uses as that name or in a reference, and no others', async () => {
    const text = `Profile: Bo|x
Parent: Basic
* insert Slice(Box, Box, Box)
RuleSet: Slice(name, short, target)
* identifier contains {name} 0..1
* identifier[{name}] ^short = "{short}"
* insert Only({target})
RuleSet: Only(target)
* subject only Reference({target})
RuleSet: Point(type, id)
* subject.reference = "{type}/{id}"
Instance: crate
InstanceOf: Box
* insert Point(Basic, crate)
* insert Point(Device, crate)
`;
    const plain = text.replace('|', '');
    const renamed = async (marked, newName) => {
      const { result, apply } = await askAt(marked, 'rename', { newName });
      return apply(result.changes[draft]);
    };
    expect(await renamed(text, 'Tin')).toBe(plain.replace(/(?<=: )Box|Box(?=\))/g, 'Tin'));
    expect(await renamed(plain.replace('crate', 'cr|ate'), 'case')).toBe(
      plain.replace(/(?<=: |Basic, )crate/g, 'case'),
    );
  });

  test('a long file is linted after each edit, and after one to the definitions that it uses', async () => {
    const text = `${INSTANCE}${'* contact[+]\n  * relationship = Moods#glad\n  * gender = #male\n'.repeat(400)}`;
    const { codes } = await open(draft, text);
    await codes().toEqual([]);
    const at = { line: 605, character: 4 };
    const contentChanges = [{ range: { start: at, end: at }, text: 'x' }];
    await client.sendNotification('textDocument/didChange', {
      textDocument: { uri: draft, version: 2 },
      contentChanges,
    });
    await codes().toEqual(['correctness/unknown-element']);
    expect(diagnostics.get(draft)[0].range).toEqual(span(605, 4, 605, 11));
    await open(guide, GUIDE.replace('#glad', '#happy'));
    await codes().toHaveLength(401);
  });

  test('a changed RuleSet changes the diagnostics of the files that insert it', async () => {
    const user = await open(draft, 'Instance: draft\nInstanceOf: Seen\n* insert Fill\n');
    await open(guide, `${GUIDE}RuleSet: Fill\n* status = #final\n`);
    await user.codes().toEqual(['correctness/instance-required-fields-missing']);
    await open(guide, `${GUIDE}RuleSet: Fill\n* status = #final\n* code.text = "x"\n`);
    await user.codes().toEqual([]);
  });
});

test('tells of a broken configuration, and ends when asked', async () => {
  writeFileSync(join(folder, 'maki.json'), '{"format": {"line_width": -1}}');
  expect(await (await open(uriOf('f.fsh'), 'ValueSet:F')).formatted()).toBe('ValueSet:F');
  await expect.poll(() => messages).toEqual([expect.stringContaining('format.line_width must be')]);
  const exited = once(server, 'exit');
  await client.sendRequest('shutdown');
  await client.sendNotification('exit');
  expect(await exited).toEqual([0, null]);
});
