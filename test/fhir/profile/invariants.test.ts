import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { invariantsOf } from '../../../src/fhir/definitions.ts';
import { compileExpression, isNode } from '../../../src/fhir/fhirpath.ts';
import { compile } from '../../../src/fhir/validate/expression/compile.ts';
import { Evaluator } from '../../../src/fhir/validate/expression/evaluate.ts';
import { patternCost } from '../../../src/fhir/validate/expression/pattern-cost.ts';
import { descendantsOf, Node } from '../../../src/fhir/validate/node.ts';
import { Resolver } from '../../../src/fhir/validate/resolve.ts';
import {
  by,
  claiming,
  errorsOfEach,
  listing,
  observation,
  patient,
  profile,
  urlOf,
  validator,
  valueSet,
} from './support.ts';

const rule = (expression, severity = 'error') => ({
  constraint: [{ key: 'r-1', severity, human: `Needs ${expression}`, expression }],
});
const sample = patient({
  id: 'a',
  active: true,
  birthDate: '1990-05-17',
  gender: 'male',
  name: [{ family: 'Ab', given: ['C', 'D'] }, { text: `${'a'.repeat(60)}!` }],
  telecom: [{ use: 'home' }, { use: 'work' }],
  contained: [{ resourceType: 'Organization', id: 'o', name: 'O' }],
  managingOrganization: { reference: '#o' },
  generalPractitioner: [{ reference: 'Practitioner/1' }],
});
const others = [
  valueSet('men', listing(urlOf('s'), 'male')),
  profile('Organization', { alias: { min: 1 } }, { name: 'Aliased' }),
];
async function verdictOf(expression) {
  const issues = await validator(profile('Patient', { '': rule(expression) }), ...others).issues(sample);
  return issues.map(({ severity }) => severity).join() || 'holds';
}

test("an invariant runs on each item with its own severity, and a slice's only on the slice", async () => {
  const { issues } = validator(
    profile('Patient', {
      telecom: { ...by('value', 'use'), ...rule('rank.exists()', 'warning') },
      'telecom:work': rule('period.exists()'),
      'telecom:work.use': { fixedCode: 'work' },
    }),
  );
  expect(
    (await issues(sample)).map(({ severity, diagnostics }) => `${severity} ${diagnostics.split(' [')[0]}`),
  ).toEqual([
    'error Patient.telecom[1] breaks r-1: Needs period.exists()',
    'warning Patient.telecom[0] breaks r-1: Needs rank.exists()',
    'warning Patient.telecom[1] breaks r-1: Needs rank.exists()',
  ]);
});

test('invariants that share a key are different rules, in one profile, a parent and its child, or two profiles', async () => {
  const { issues } = validator(
    profile('Patient', { '': rule('photo.exists()'), name: rule('use.exists()') }, { name: 'Parent' }),
    profile('Patient', { '': rule('link.exists()') }, { baseDefinition: urlOf('Parent') }),
    profile('Patient', { '': rule('address.exists()') }, { name: 'Other' }),
  );
  const found = await issues(patient({ name: [{ text: 'A' }] }), [urlOf('Main'), urlOf('Other')]);
  expect(found.map(({ diagnostics }) => diagnostics.split(' [')[0])).toEqual([
    'Patient.name[0] breaks r-1: Needs use.exists()',
    'Patient breaks r-1: Needs photo.exists()',
    'Patient breaks r-1: Needs link.exists()',
    'Patient breaks r-1: Needs address.exists()',
  ]);
});

test('%resource, %rootResource and %context are set', async () => {
  const checker = validator(
    profile(
      'Patient',
      { name: rule("%resource.id = 'p' and %rootResource.id = 'o' and given.all(%context.family = 'A')") },
      { name: 'P' },
    ),
  );
  const holding = (id) =>
    observation({
      id,
      subject: { reference: '#p' },
      contained: [claiming('P', patient({ id: 'p', name: [{ family: 'A', given: ['B'] }] }))],
    });
  expect(await errorsOfEach(checker, holding('o'), holding('x'))).toEqual([[], ['Observation.contained[0].name[0]']]);
});

test.each([
  ['telecom or address', 'holds'],
  ['birthDate is Date and active is Boolean and (gender is Integer).not()', 'holds'],
  ['photo or address', 'error'],
  ["maritalStatus.text = 'A'", 'error'],
  ["name.given.count() = 2 and name[0].family.matches('^[A-Z][a-z]+$')", 'holds'],
  ['birthDate > @1990-05-16 and birthDate.toString().substring(0, 4).toInteger() mod 100 = 90', 'holds'],
  ["gender in ('male' | 'female') xor active", 'error'],
  ["managingOrganization.resolve().name = 'O'", 'holds'],
  ['generalPractitioner.resolve() is Practitioner', 'holds'],
  ['generalPractitioner.resolve().active', 'warning'],
  ['generalPractitioner.resolve().active or active', 'holds'],
  [`gender.memberOf('${urlOf('men')}')`, 'holds'],
  [`telecom.use.first().memberOf('${urlOf('men')}')`, 'error'],
  [`gender.memberOf('${urlOf('missing')}')`, 'warning'],
  [`managingOrganization.resolve().conformsTo('${urlOf('Aliased')}')`, 'error'],
  [`conformsTo('${urlOf('Main')}')`, 'holds'],
  ['name.given.length() = 1', 'warning'],
  ['name.where(', 'warning'],
  // These go to the subprocess.
  ['birthDate + 18 years <= today()', 'holds'],
  ['birthDate + 900 years <= today()', 'error'],
  ["name.family.matches('^([A-Z]+b?)+$')", 'holds'],
  ['name.noSuchFunction()', 'warning'],
])('%s: %s', async (expression, verdict) => {
  expect(await verdictOf(expression)).toBe(verdict);
});

test('an expression that runs away is stopped, and is a warning', { timeout: 30_000 }, async () => {
  expect(await verdictOf("name.text.matches('^(a+)+$')")).toBe('warning');
});

test.each([
  "'aaaaaaaa'.repeat($this + $this).exists()",
  `${'name.select(%resource.'.repeat(40)}name${')'.repeat(40)}.exists()`,
  "name.text.matches('a*a*a*a*a*a*a*a*a*b')",
])("costly work is not done in the server's process (%#)", (expression) => {
  const root = Node.of(sample);
  const evaluator = new Evaluator(root, new Resolver(), {});
  evaluator.budget = 100_000;
  expect(evaluator.test(compile(expression), root, false)).toBeUndefined();
});

test('only patterns that cannot backtrack far are cheap', () => {
  for (const pattern of ['^[0-9]{10}$', '^\\d{2}D\\d{7}$', '^[A-Z][a-z]*$', '^(a|b)-[(+*]+$'])
    expect(patternCost(pattern, 40)).toBeLessThan(10_000);
  for (const pattern of ['(a+)+', '(a|a)*', '((a?))*', '(a*){30}', '(.)\\1', 'a?'.repeat(40)])
    expect(patternCost(pattern, 40)).toBeGreaterThan(1e9);
});

const EXAMPLES = dirname(createRequire(import.meta.url).resolve('hl7.fhir.r4.examples/package.json'));

test("the compiled invariants agree with the fhirpath package on R4's examples, whole and with elements dropped", {
  timeout: 60_000,
}, () => {
  const byType = new Map(
    readdirSync(EXAMPLES)
      .filter((name) => /^[A-Z]\w+-/.test(name))
      .map((name) => [name.split('-')[0], name]),
  );
  const cache = new Map();
  const counts = { true: 0, false: 0, null: 0 };
  const disagreements = [];
  for (const name of byType.values()) {
    const text = readFileSync(join(EXAMPLES, name), 'utf8');
    if (text.length > 30_000) continue;
    for (const step of [Number.POSITIVE_INFINITY, 3]) {
      let seen = 0;
      const resource = JSON.parse(text, (key, value) =>
        /^(?:\d*|resourceType)$/.test(key) || ++seen % step ? value : undefined,
      );
      const root = Node.of(resource);
      const evaluator = new Evaluator(root, new Resolver(), {});
      evaluator.budget = Number.POSITIVE_INFINITY;
      for (const node of [root, ...descendantsOf(root)].filter(({ slot }) => !slot?.isPrimitive)) {
        for (const { key, expression } of invariantsOf(node.type).filter(
          ({ key }) => !['dom-3', 'ctm-1', 'que-7'].includes(key),
        )) {
          // The package gives a result for limits that have no value, where the specification gives none.
          if (key === 'rng-2' && [node.value.low, node.value.high].some((limit) => limit?.value === undefined))
            continue;
          const id = `${node.type} ${key}`;
          if (!cache.has(id)) cache.set(id, [compile(expression), compileExpression(node.type, expression)]);
          const [compiled, interpreted] = cache.get(id);
          const [result = null] = interpreted(node.value, {
            resource: node.resource.value,
            rootResource: node.rootResource.value,
          });
          const ours = evaluator.test(compiled, node, true);
          counts[ours]++;
          if (ours !== (isNode(result) ? result.data : result))
            disagreements.push(`${name} ${node.path} ${key} ${JSON.stringify(ours)}`);
        }
      }
    }
  }
  expect(disagreements).toEqual([]);
  expect(Math.min(counts.true, counts.false, counts.null)).toBeGreaterThan(50);
});
