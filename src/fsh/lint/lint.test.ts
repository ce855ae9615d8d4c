import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { RULE_IDS, RULES, rulesNamed } from './catalog.ts';
import { applyFixes, lint } from './lint.ts';

const P = 'Profile: P\nParent: Patient\n';
const CHILD = '\nProfile: Q\nParent: P\n';
const I = 'Instance: i\nInstanceOf: P\n';
const INVARIANT = 'Invariant: i\nDescription: "d"\n';

/** For each rule: texts that break it, each with a near twin that does not. A fix must lead to the twin. */
const CASES = {
  'parse-error': [[`${P}* a ="x y"`, `${P}* a = "x y"`]],
  'required-field-present': [
    ['Instance: i\n* a = 1', `${I}* a = 1`],
    [INVARIANT, `${INVARIANT}* insert R\nRuleSet: R\n* severity = #error`],
  ],
  'required-parent': [
    ['Profile: P\nId: p', `${P}Id: p`],
    ['Profile: P\n* a MS', 'Extension: P\n* a MS'],
  ],
  'required-id': [[P, `${P}* ^id = "p"`]],
  'required-title': [[P, `${P}* insert T(x)\nRuleSet: T(t)\n* ^title = "{t}"`]],
  'invalid-cardinality': [
    [`${P}* a 2..1`, `${P}* a 1..2`],
    [`${P}* insert R(10)\nRuleSet: R(n)\n* a {n}..9`, `${P}* insert R(9)\nRuleSet: R(n)\n* a {n}..10`],
    ['Logical: L\n* a 1.. string "A"', 'Logical: L\n* a 1..* string "A"'],
  ],
  'valid-cardinality': [[`${P}* a 0..0`, `${P}* a 0..1`]],
  'binding-strength-present': [[`${P}* a from V`, `${P}* a from V (required)`]],
  'duplicate-definition': [
    [P + P, `${P}ValueSet: P`],
    [`${P}Id: x\nExtension: E\nId: x`, `${P}Id: x\nValueSet: V\nId: x`],
    [`${I}Instance: j\nInstanceOf: P\n* id = "i"`, `${I}Instance: j\nInstanceOf: P\nUsage: #inline\n* id = "i"`],
  ],
  'invalid-keyword': [['Profil: P\nParent: X', P]],
  'malformed-alias': [['Alias: $a http://a', 'Alias: $a = http://a']],
  'duplicate-alias': [['Alias: $a = x\nAlias: $a = y', 'Alias: $a = x\nAlias: $a = x']],
  'undefined-alias': [
    [`Alias: $loinc = x\n${P}* a = $lonic#1`, `Alias: $loinc = x\n${P}* a = $loinc#1`],
    [`${P}* insert R($a)\nRuleSet: R(s)\n* a = {s}#1`, `${P}* insert R(a)\nRuleSet: R(s)\n* a = {s}#1`],
    [`${P}* extension[$a] MS`, `${P}* a = "$a"`],
  ],
  'undefined-invariant': [[`${INVARIANT}${P}* a obeys i and other`, `${INVARIANT}${P}* obeys i`]],
  'invalid-insert': [
    [`${P}* insert R`, `${P}* insert R\nRuleSet: R\n* a MS`],
    [`${P}* insert R(a, b)\nRuleSet: R(x)\n* a = "{x}"`, `${P}* insert R(a\\, b)\nRuleSet: R(x)\n* a = "{x}"`],
    [`${P}* insert R(a b)\nRuleSet: R(x)\n* a = {x}`, `${P}* insert R([["a, b"]])\nRuleSet: R(x)\n* a = {x}`],
    ['RuleSet: R\n* insert R', 'RuleSet: R\n* insert S\nRuleSet: S\n* a MS'],
    [`${P}* insert R(a)\nRuleSet: R(x)\n* insert R({x}{x})`, P],
  ],
  'invalid-caret-path': [
    [`${P}* ^a..b = 1`, `${P}* ^extension[http://a..b][+].value[x] = 1`],
    [`${P}* ^a[] = 1`, `${P}* ^a[0] = 1`],
    [`${P}* ^a[0 = 1`, `${P}* ^slicing.rules = #open`],
  ],
  'invalid-identifier': [[`${P}Id: a/b`, `${P}Id: a-b.1`]],
  'invalid-status': [[`${P}* ^status = #actve`, `${P}* ^status = #active`]],
  'invalid-usage': [[`${I}Usage: #sample`, `${I}Usage: #inline`]],
  'invalid-concept': [
    ['ValueSet: V\n* #a', 'ValueSet: V\n* #a from system S'],
    ['CodeSystem: C\n* S#a', 'CodeSystem: C\n* #a'],
    [
      'ValueSet: V\n* codes from system S where a = #b and concept isa #c',
      'ValueSet: V\n* codes from system S where a = #b and concept descendant-of #c',
    ],
  ],
  'invalid-slicing': [
    [`${P}* a ^slicing.discriminator[0].type = #patern`, `${P}* a ^slicing.discriminator[0].type = #pattern`],
  ],
  'invalid-constraint': [
    [`${INVARIANT}Severity: #fatal`, `${INVARIANT}Severity: #error`],
    [`${INVARIANT}Expression: "a.where(b"`, `${INVARIANT}Expression: "a.where(b = '(')"`],
  ],
  'profile-parent-valid': [['Profile: Patient\nParent: Patient', P + CHILD]],
  'cardinality-conflicts': [[`${P}* a.b 0..1${CHILD}* a\n  * b 0..2`, `${P}* a.b 0..1${CHILD}* b 0..2`]],
  'required-field-override': [
    [`${P}* a contains s 1..2${CHILD}* a[s] 0..1`, `${P}* a contains s 1..2${CHILD}* a[s] ..1`],
  ],
  'binding-strength-weakening': [
    [`${P}* a from V${CHILD}* a from V (extensible)`, `${P}* a from V (example)${CHILD}* a from V (preferred)`],
    [
      `${P}* a from V (preferred)${CHILD}* a from V (example)`,
      `${P}* a from V (preferred)${CHILD}* a from W (preferred)`,
    ],
  ],
  'cardinality-too-restrictive': [[`${P}* a MS${CHILD}* a 0..0`, `${P}* a 0..1${CHILD}* a 0..0`]],
  'duplicate-canonical-url': [[`${P}* ^url = "u"${CHILD}* ^url = "u"`, `${P}* ^url = "u"${CHILD}* ^url = "v"`]],
  'duplicate-rule': [
    [`${I}* a[0].b = 1\n* a\n  * b = 2`, `${I}* a[+].b = 1\n* a[+]\n  * b = 2`],
    [`${P}* a 1..1\n* a 0..1`, `${P}* a 0..1\n* a 1..1`],
  ],
  'extension-context-missing': [['Extension: E', 'Extension: E\n* ^context[+].type = #element']],
  'instance-required-fields-missing': [
    [`${P}* value[x] 1..1\n${I}`, `${P}* value[x] 1..1\n${I}* valueString = "x"`],
    [`${P}* code 1..1\n${I}* codeX = 1`, `${P}* code 1..1\n* code = #fixed\n${I}`],
  ],
  'binding-without-valueset': [[`${P}* a from v`, `${P}* a from v\nValueSet: V\nId: v`]],
  'slice-name-collision': [[`${P}* a contains s 0..1 and s 0..1`, `${P}* a contains s 0..1\n* b contains s 0..1`]],
  'trailing-text': [[`${P}* a 0..1 MS note`, `${P}* a 0..1 MS // note`]],
  'inconsistent-metadata': [
    [`${P}Title: "A"\n* ^title = "B"`, `${P}Title: "A"\n* a ^title = "B"`],
    [`${P}Parent: X`, P],
  ],
  'binding-strength-inconsistent': [[`${P}* a from V\n* b from V (example)`, `${P}* a from V\n* b from V (required)`]],
  'must-support-propagation': [[`${P}* a MS\n* a.b 1..1`, `${P}* a MS\n* a.b 1..1\n* a.b MS`]],
  'missing-space': [
    ['* a=true', '* a = true'],
    ['* a^short = "x"', '* a ^short = "x"'],
    ['* a from V(preferred)', '* a from V (preferred)'],
    ['* a = #b(exactly)', '* a = #b (exactly)'],
    ["* a = 5'mg'", "* a = 5 'mg'"],
    ['* a = 1:2', '* a = 1 : 2'],
    ['* valueRatio = 10:20', '* valueRatio = 10 : 20'],
    ['* a = #a"b"', '* a = #a "b"'],
    ['* a = #b\nValueSet: V\n* ^status=#draft', '* a = #b\nValueSet: V\n* ^status = #draft'],
    ['Extension: E\nContext: A,B', 'Extension: E\nContext: A, B'],
  ].map((pair) => pair.map((rest) => P + rest)),
  'fused-types': [[`${P}* a only Reference(A) or Canonical(B)`, `${P}* a only Reference(A ) or Canonical(B)`]],
  'comment-in-value': [
    [`${P}* a = #x//c`, `${P}* a = http://x//y#http://z`],
    [`${P}* a = true/*c*/`, `${P}* a = #*/*`],
    [`${P}* insert R(a, // c\n b)`, `${P}* insert R(http://a, [[ // b ]])`],
  ],
  'not-a-string': [
    [`${P}* a = “x”`, `${P}* a = "x"`],
    [`${P}* a = "\\d+"`, `${P}* a = "\\\\d+"`],
  ],
  'invisible-character': [[`${P}* a\u2003MS`, `${P}* a MS`]],
  'runaway-unit': [[`${P}* a = 1 'mg\n* b = 2 mg'`, `${P}* a = 1 'mm Hg'`]],
  'split-argument': [
    [`${P}* insert R("a, b")`, `${P}* insert R("a", "b")`],
    [`${P}* insert R([[]])`, `${P}* insert R(,)`],
  ],
  'template-comment': [['RuleSet: R(a)\n* {a} /* see // this */ MS', 'RuleSet: R(a)\n* {a} /* see http://this */ MS']],
  'misleading-nesting': [
    [`${P}* a\n\t\t* b`, `${P}* a\n  * b`],
    [`${P}* a and b MS\n  * c MS`, `${P}* a MS\n  * c MS`],
    [`${P}* a contains s 0..1\n  * c MS`, `${P}* a contains s 0..1\n* a[s]\n  * c MS`],
  ],
  'string-whitespace': [
    [`${P}* a = "x\r\ny"`, `${P}* a = """\r\n  x\r\n  y"""`],
    [`${P}* a = """x\n  y\n  """`, `${P}* a = """x\ny\n  z"""`],
  ],
  'naming-convention': [
    ['ValueSet: my_set', 'ValueSet: MySet'],
    ['ValueSet: My-Set', 'ValueSet: JP_Patient\nId: IHE.Audit\nValueSet: IHE.Audit'],
  ],
  'house-naming': [
    ['ValueSet: My_Set', 'ValueSet: MySet'],
    ['ValueSet: V\nId: MySet', 'ValueSet: V\nId: my-set'],
  ],
  'missing-description': [[P, `${P}Description: "d"`]],
  'missing-publisher': [[P, `${P}* ^publisher = "p"`]],
  'profile-without-examples': [[P, `${P + CHILD}Instance: i\nInstanceOf: Q`]],
  'needs-formatting': [[`${P}* a   MS\n`, `${P}* a MS\n`]],
};

/** Rules without cases here need FHIR's definitions, and have theirs in this file. */
const MISTAKES = readFileSync('test/fsh/mistakes.fsh', 'utf8');

describe.each(RULE_IDS)('%s', (ruleId) => {
  const findings = (text) => lint(text, { all: true }).filter((finding) => finding.ruleId === ruleId);

  const name = ruleId.split('/').at(-1);

  if (!CASES[name]) test('has a case with definitions', () => expect(MISTAKES).toContain(`// error ${name}`));

  test.each(CASES[name] ?? [])('is broken by %j', (bad, good) => {
    const found = findings(bad);
    expect(found).toHaveLength(1);
    expect(findings(good)).toEqual([]);
    if (found[0].fix) expect(applyFixes(bad, [found[0].fix]).text).toBe(good);
  });

  test('is in the manual, with its level', () => {
    expect(readFileSync('docs/fsh-lint.md', 'utf8')).toContain(`| \`${ruleId}\` | ${RULES[ruleId].level} |`);
  });
});

describe('advice', () => {
  const fixOf = (text) => lint(text).find(({ severity }) => severity === 'error').fix;

  test.each([
    ['* subject only Reference(Patient) MS', '* subject only Reference(Patient)\n* subject MS'],
    ['* a\n  * b[+] 1..1 MS from V (required) // c', '* a\n  * b[+] 1..1 MS\n  * b[=] from V (required) // c'],
    ['* a only Reference(A | B)', '* a only Reference(A or B)'],
    ['* a only Quantity, Reference(A|1.0, B)', '* a only Quantity or Reference(A|1.0 or B)'],
    ['* name MS SU 1..1', '* name 1..1 MS SU'],
    ['* a contains b MS 0..1 and c MS 1..1', '* a contains b 0..1 MS and c 1..1 MS'],
    ['* a obeys b-1, b-2', '* a obeys b-1 and b-2'],
    ['* a, b MS', '* a and b MS'],
    ['* a contains b 0..1,\n  c 1..1', '* a contains b 0..1 and\n  c 1..1'],
    ['* extension contains B as b 0..1', '* extension contains B named b 0..1'],
    ['* a 0..n', '* a 0..*'],
    ['* a 1 .. 1 MS', '* a 1..1 MS'],
    ['* a 0..1 ms', '* a 0..1 MS'],
    ['* a ^short: "x, y"', '* a ^short = "x, y"'],
    ['* a == true', '* a = true'],
    ['* a = $b #c "D"', '* a = $b#c "D"'],
    ['* a from X required', '* a from X (required)'],
    ['* a = #b exactly', '* a = #b (exactly)'],
    ['* insert R(Canonical(X), #a)', '* insert R(Canonical(X\\), #a)'],
    ['* insert R(a, f(b, c))', '* insert R(a, f(b\\, c\\))'],
    ['Title: My title // c', 'Title: "My title" // c'],
    ["Description: 'Some text'", 'Description: "Some text"'],
    ['* a ^short = Name of the patient', '* a ^short = "Name of the patient"'],
    ['CodeSystem: C\n* #a Its display', 'CodeSystem: C\n* #a "Its display"'],
    ['Title: "The "best" one"', 'Title: "The \\"best\\" one"'],
    ['CodeSystem: C\n* #a "A "b" c" "D"', 'CodeSystem: C\n* #a "A \\"b\\" c" "D"'],
    ['name 1..1\ngender MS', '* name 1..1\n* gender MS'],
    ['* a MS\n*b only\n  X\n- c 0..1', '* a MS\n* b only\n  X\n* c 0..1'],
    ['* name short = "x"', '* name ^short = "x"'],
    ['ValueSet: V\n* status = #draft', 'ValueSet: V\n* ^status = #draft'],
    ['* name ^short "x"', '* name ^short = "x"'],
    [`${I}* name family = "x"`, `${I}* name.family = "x"`],
  ])('%j has one reading', (typed, meant) => {
    const fix = fixOf(P + typed);
    expect(fix.safe).toBe(true);
    expect(applyFixes(P + typed, [fix]).text).toBe(P + meant);
  });

  test.each(['* a MS\nremark', '* code text = "x"', '* a = true I think', 'Title: "5" tall"'])(
    '%j has several',
    (typed) => {
      expect(fixOf(P + typed).safe).toBe(false);
    },
  );
});

describe('levels', () => {
  const levels = (settings, text = P) =>
    Object.fromEntries(lint(text, settings).map(({ ruleId, severity }) => [ruleId, severity]));

  test("a rule's own name wins over an alias, and that over its group", () => {
    const rules = {
      'required-id': 'hint',
      'blocking/required-field-present': 'error',
      blocking: 'off',
      documentation: 'off',
    };
    expect(levels({ rules })).toEqual({ 'blocking/required-id': 'hint', 'blocking/required-title': 'error' });
  });

  test('a syntax error stays one when its rule is off', () => {
    expect(levels({ recommended: false }, `${P}* a from V (requird)`)).toEqual({ 'parse-error': 'error' });
  });

  test.each([
    'missing-profile-id',
    'missing-parent-profile',
    'profile-assignment-present',
    'missing-metadata',
    'missing-title',
  ])("maki's id %s is known", (id) => expect(rulesNamed(id)).not.toEqual([]));
});

test('comments exempt lines', () => {
  const text = [
    `${P}// maki-disable-next-line blocking/invalid-cardinality -- on purpose`,
    '* a 2..1',
    '* b 2..1 // maki-disable-line',
    '* c 2..1 // maki-disable-line required-id',
    '// maki-disable blocking',
    '* d 2..1',
    '// maki-enable invalid-cardinality',
    '* e 2..1',
  ].join('\n');
  const errors = lint(text).filter(({ severity }) => severity === 'error');
  expect(errors.map(({ excerpt }) => excerpt[2])).toEqual(['c', 'e']);
});

test('names are looked up across files, and a clash names the other place', () => {
  const files = [
    { path: 'a.fsh', text: `Alias: $a = x\n${P}* insert R` },
    { path: 'b.fsh', text: `RuleSet: R\n* a = $a#1\n${P}` },
  ];
  expect(lint(files).filter(({ severity }) => severity === 'error')).toMatchObject([
    { path: 'b.fsh', line: 3, column: 10, endColumn: 11, message: 'The Profile P is already defined at a.fsh:2.' },
  ]);
});

test('RuleSets that multiply are not followed to the end', () => {
  const sets = Array.from(
    { length: 40 },
    (_, at) => `RuleSet: R${at}(x)\n* insert R${at + 1}({x})\n* insert R${at + 1}({x})\n`,
  );
  const text = `${P}* insert R0(a)\n${sets.join('')}RuleSet: R40(x)\n* {x} 2..1`;
  expect(lint(text).filter(({ severity }) => severity === 'error')).toMatchObject([{ line: 3 }]);
});

test('no fix is safe past a syntax error', () => {
  const findings = lint(`${P}* a=1\n* b = "an \\d list:\n* c=2\n* d"`).filter(({ fix }) => fix);
  expect(findings.map(({ line, fix }) => [line, fix.safe])).toEqual([
    [3, true],
    [5, false],
  ]);
});
