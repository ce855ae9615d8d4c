import fc from 'fast-check';
import { expect, test } from 'vitest';
import { linterFor } from '../../src/fsh/lint/lint.ts';
import { Project, parseFile } from '../../src/fsh/lint/project.ts';
import { Relinter } from '../../src/fsh/lsp/relinter.ts';
import { createLibrary } from '../../src/fsh/model/library.ts';

/** FSH_FUZZ=50 makes a long run, with fresh seeds. */
const scale = Number(process.env.FSH_FUZZ ?? 1);
const guide = { canonical: 'http://example.org', library: createLibrary([], [], () => undefined) };

const OTHERS = ['CodeSystem: Colours\n* #red\nRuleSet: Text\n* text = "t"\n', 'CodeSystem: Colours\n* #blue\n'].map(
  (text) => parseFile({ path: 'other.fsh', text }),
);

const TEXT = `Alias: $c = Colours
Instance: form
InstanceOf: Questionnaire
* status = #active
* contained[+]
  * resourceType = "CodeSystem"
  * concept[+]
    * code = #"a b"
    * designation[+]
      * value = "A"
  * concept[+]
    * code = #b
* contained[+] = held
* item[+]
  * linkId = "1"
  * type = #group
  * item[+]
    * linkId = "1.1"
    * type = #choice
    // why
    * answerOption[+]
      * valueCoding = $c#red
    * answerOption[+]
      * valueReference = Reference(held)
  * item[+]
    * linkId = "1.2"
    * type = #string
    * insert Text
* item[+]
  * linkId = "2"
  * type = #date
  * initial[+]
    * valueDate = "2020-02-28"

Instance: held
InstanceOf: Patient
* name[+]
  * given[+] = "Ann"
* link[+]
  * other = Reference(held)
  * type = #seealso
`;

const LINES = [
  ...[
    '* item[=].linkId = "x"',
    '* item[0].initial[0].valueString = "x"',
    '* item[=]',
    '* item[+]',
    '* item[1].text = 1',
  ],
  ...['* resourceType = "Patient"', '* resourceType = "ValueSet"', '* id = "held"', '* id = "x"', '* nope = 1', '* '],
  ...['// maki-disable', '// maki-enable', '// maki-disable-next-line', '* insert Text', '* text = "open', '/* open'],
  ...['Instance: held', 'InstanceOf: Observation', 'Profile: P', 'Instanse: x', 'Alias: $c = Other', '* type = #x'],
];
const FRAGMENTS = ['', '', 'x', ' ', '  ', '\t', '\n', '\r\n', '"', '"""', "'", '*/', '//', ')', '[=]', '.', ':', '*'];

const edits = fc.array(
  fc.record({
    kind: fc.constantFrom('line', 'line', 'line', 'cut', 'cut', 'type', 'type', 'undo', 'undo', 'other'),
    place: fc.noBias(fc.nat(9999)),
    size: fc.nat(3),
    line: fc.constantFrom(...LINES),
    fragment: fc.constantFrom(...FRAGMENTS),
  }),
  { minLength: 12, maxLength: 12 },
);

function edited(text, { kind, place, size, line, fragment }) {
  const lines = text.split('\n');
  const at = place % (text.length + 1);
  if (kind === 'type') return text.slice(0, at) + fragment + text.slice(at + (size >> 1));
  if (kind === 'line') return lines.toSpliced(place % lines.length, 0, '  '.repeat(size) + line).join('\n');
  return kind === 'cut' ? lines.toSpliced(place % lines.length, 1).join('\n') : text;
}

/** Lints with `relinter`, holds the findings against a fresh run's, and gives the number of statements that it read. */
async function compare(relinter, text, other = OTHERS[0]) {
  let read = 0;
  const projectWith = async (file) => {
    read += file.document.statements.length;
    return new Project([file, other], [], guide);
  };
  const findings = await relinter.lint({ path: 'a.fsh', text }, projectWith, {});
  const file = parseFile({ path: 'a.fsh', text });
  expect(findings).toEqual(linterFor(new Project([file, other], [], guide), {})(file));
  return read;
}

test('after any edit, the findings are those of a fresh run', { timeout: 60_000 * scale }, async () => {
  const property = fc.asyncProperty(edits, async (steps) => {
    const relinter = new Relinter();
    const history = [TEXT];
    let other = 0;
    await compare(relinter, TEXT);
    for (const step of steps) {
      if (step.kind === 'other') other = 1 - other;
      else if (step.kind === 'undo' && history.length > 1) history.pop();
      else history.push(edited(history.at(-1), step));
      await compare(relinter, history.at(-1), OTHERS[other]);
    }
  });
  await fc.assert(property, { numRuns: 40 * scale, seed: scale > 1 ? Date.now() : 9 });
});

test.each([
  ['a type above', 'resourceType = "CodeSystem"', 'resourceType = "Patient"'],
  ['the type of the Instance', 'InstanceOf: Questionnaire', 'InstanceOf: QuestionnaireResponse'],
  ['the name of another Instance', 'Instance: held', 'Instance: kept'],
  ['an alias', '= Colours', '= Colors'],
  ['a later rule on the same item', '\n\nInstance: held', '\n* item[1].initial[0].valueString = "x"\nInstance: held'],
  ['the kind of definition', 'Instance: held\nInstanceOf:', 'Profile: held\nParent:'],
  ['metadata among the rules', '  * concept[+]\n    * code = #b', 'Title: "t"\n  * concept[+]\n    * code = #b'],
  ['the indent of a neighbour', '  * linkId = "2"', '\t* linkId = "2"'],
])('untouched rules are read again after a change to %s', async (_, before, after) => {
  const relinter = new Relinter();
  await compare(relinter, TEXT);
  await compare(relinter, TEXT.replace(before, after));
  await compare(relinter, TEXT);
});

test('untouched rules are skipped, even after a change to the name of their Instance', async () => {
  const relinter = new Relinter();
  const text = `${TEXT}${'* address[+]\n  * city = "c"\n  * state = "s"\n  * line = "l"\n'.repeat(100)}`;
  const all = await compare(relinter, text);
  expect(await compare(relinter, text.replace('#active', '#actve'))).toBeLessThan(all / 3);
  expect(await compare(relinter, text.replace('Instance: form', 'Instance: form2'))).toBeLessThan(all / 3);
});
