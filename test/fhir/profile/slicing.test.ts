import { describe, expect, onTestFinished, test, vi } from 'vitest';
import {
  bound,
  by,
  CORE,
  claiming,
  concept,
  errorsOfEach,
  extension,
  LOINC,
  listing,
  observation,
  patient,
  profile,
  targets,
  urlOf,
  validator,
  valueSet,
} from './support.ts';

const identified = (...names) => patient({ identifier: names.map((name) => ({ system: urlOf(name), value: '1' })) });
const bySystem = (slicing = {}, more = {}) =>
  validator(
    profile('Patient', {
      identifier: by('value', 'system', slicing),
      'identifier:a.system': { fixedUri: urlOf('a') },
      'identifier:b.system': { patternUri: urlOf('b') },
      ...more,
    }),
  );
const IDENTIFIERS = ['Patient.identifier'];
const collection = (...resources) => ({
  resourceType: 'Bundle',
  type: 'collection',
  entry: resources.map((resource) => ({
    fullUrl: `http://example.org/fhir/${resource.resourceType}/${resource.id}`,
    resource,
  })),
});

describe('slices', () => {
  test('an item that matches must meet the whole slice, and the sliced element too', async () => {
    const { errors } = bySystem({ rules: 'closed' }, { 'identifier:a.use': { min: 1 }, 'identifier.type': { min: 1 } });
    expect(await errors(identified('a'))).toEqual(['Patient.identifier[0].type', 'Patient.identifier[0].use']);
  });

  test('all discriminators must match, and an item in two slices is an error', async () => {
    const discriminator = ['system', 'use'].map((path) => ({ type: 'value', path }));
    const checker = bySystem(
      { discriminator },
      { 'identifier:c.system': { fixedUri: urlOf('a') }, 'identifier:c.use': { fixedCode: 'old' } },
    );
    expect(
      await errorsOfEach(checker, identified('a'), patient({ identifier: [{ system: urlOf('a'), use: 'old' }] })),
    ).toEqual([[], ['Patient.identifier[0]']]);
  });

  test('the default slice takes the items that are in no other', async () => {
    const checker = bySystem({ rules: 'closed' }, { 'identifier:@default.use': { min: 1 } });
    expect(await errorsOfEach(checker, identified('a', 'b'), identified('a', 'z'))).toEqual([
      [],
      ['Patient.identifier[1].use'],
    ]);
  });

  test("a slice's maximum above the sliced element's does not disable the profile", async () => {
    const checker = bySystem({}, { identifier: { ...by('value', 'system'), max: '1' }, 'identifier:a': { max: '5' } });
    expect(await checker.errors(identified('a'))).toEqual([]);
    expect(await checker.errors(identified('a', 'b'))).toEqual(IDENTIFIERS);
  });

  test('a slice by type may name its type only by a key of the choice', async () => {
    const { errors } = validator(
      profile('Observation', {
        component: by('type', 'value', { rules: 'closed' }),
        'component:a.valueString': { min: 1 },
        'component:b.valueBoolean': { min: 1 },
      }),
    );
    const having = (...values) =>
      observation({ component: values.map((value) => ({ code: { text: 'B' }, ...value })) });
    expect(await errors(having({ valueString: 'A' }, { valueBoolean: true }))).toEqual([]);
    expect(await errors(having({ valueInteger: 1 }))).toEqual(['Observation.component[0]']);
  });

  test('a discriminator by profile asks nothing of a slice that has no profile at its path', async () => {
    const discriminator = ['type', 'period'].map((path) => ({ type: 'profile', path }));
    const { errors } = validator(
      profile('Period', { end: { min: 1 } }, { name: 'Ended', kind: 'complex-type' }),
      profile('Patient', {
        identifier: { slicing: { discriminator, rules: 'closed' } },
        'identifier:old.period': { type: [{ code: 'Period', profile: [urlOf('Ended')] }] },
      }),
    );
    expect(await errors(patient({ identifier: [{ period: { end: '2020' } }] }))).toEqual([]);
    expect(await errors(patient({ identifier: [{ period: { start: '2020' } }] }))).toEqual(['Patient.identifier[0]']);
  });

  test('each slice counts its own items, and the sliced element all', async () => {
    const checker = bySystem(
      {},
      { identifier: { max: '3', ...by('value', 'system') }, 'identifier:a': { min: 1, max: '1' } },
    );
    expect(
      await errorsOfEach(
        checker,
        identified('a', 'b', 'b'),
        patient(),
        identified('b'),
        identified('a', 'a'),
        identified('a', 'b', 'x', 'x'),
      ),
    ).toEqual([[], IDENTIFIERS, IDENTIFIERS, IDENTIFIERS, IDENTIFIERS]);
    expect((await checker.issues(patient()))[0].diagnostics).toContain(
      `at least 1 item in the slice a (system "${urlOf('a')}"), but has 0`,
    );
  });

  test.each([
    [{ rules: 'open' }, ['x', 'b', 'a'], []],
    [{ rules: 'closed' }, ['a', 'x'], ['Patient.identifier[1]']],
    [{ rules: 'openAtEnd' }, ['b', 'a', 'x'], []],
    [{ rules: 'openAtEnd' }, ['a', 'x', 'b'], ['Patient.identifier[1]']],
    [{ ordered: true }, ['a', 'x', 'a', 'b'], []],
    [{ ordered: true }, ['b', 'a'], ['Patient.identifier[1]']],
  ])('the rules %j on %j', async (slicing, names, errors) => {
    expect(await bySystem(slicing).errors(identified(...names))).toEqual(errors);
  });

  test('a reslice divides the items of its slice, and counts toward both', async () => {
    const checker = bySystem(
      {},
      {
        'identifier:a': { max: '2', ...by('value', 'use') },
        'identifier:a/old': { min: 1, max: '1' },
        'identifier:a/old.use': { fixedCode: 'old' },
      },
    );
    const used = (...pairs) => patient({ identifier: pairs.map(([name, use]) => ({ system: urlOf(name), use })) });
    const [old, usual] = [
      ['a', 'old'],
      ['a', 'usual'],
    ];
    expect(await errorsOfEach(checker, used(old, usual), used(usual, ['b', 'old']), used(old, usual, usual))).toEqual([
      [],
      IDENTIFIERS,
      IDENTIFIERS,
    ]);
  });

  test('with no discriminator, the whole definition decides and leaves no issues', async () => {
    const checker = bySystem(
      { discriminator: undefined },
      { 'identifier:a': { min: 1 }, 'identifier:a.value': { min: 1 } },
    );
    expect(
      await errorsOfEach(checker, identified('a', 'x'), patient({ identifier: [{ system: urlOf('a') }] })),
    ).toEqual([[], IDENTIFIERS]);
  });

  test('undecided items warn once, and raise no error of min or closed', async () => {
    const { issues, errors } = validator(
      profile('Observation', {
        category: by('value', '$this', { rules: 'closed' }),
        'category:a': { min: 2, ...bound('required', 'missing') },
      }),
    );
    expect(await issues(observation({ category: [concept('a'), concept('b')] }))).toMatchObject([
      { severity: 'warning', expression: ['Observation.category'] },
    ]);
    expect(await errors(observation({ category: [concept('a')] }))).toEqual(['Observation.category']);
  });
});

describe('discriminators', () => {
  const component = (content) =>
    observation({ component: [{ code: concept('other') }, { code: concept('other'), ...content }] });
  const coded = (code) => ({
    code: {
      coding: [
        { system: urlOf('s'), code: 'x' },
        { system: LOINC, code },
      ],
    },
  });
  const others = [
    valueSet('a', listing(LOINC, 'a')),
    profile(
      'CodeableConcept',
      { '': { patternCodeableConcept: concept('a') } },
      { name: 'CodeA', kind: 'complex-type' },
    ),
    extension('e', { 'value[x]': { type: [{ code: 'string' }] } }),
  ];
  const marked = (valueString) => ({ extension: [{ url: urlOf('e'), valueString }] });
  const codeA = { code: { type: [{ code: 'CodeableConcept', profile: [urlOf('CodeA')] }] } };

  test.each([
    ['value', 'code', { code: { patternCodeableConcept: concept('a') } }, coded('a'), coded('b')],
    ['pattern', 'code.coding.code', { code: { patternCodeableConcept: concept('a') } }, coded('a'), coded('b')],
    [
      'value',
      'code.coding.code',
      { 'code.coding': by('value', 'code'), 'code.coding:a': { min: 1 }, 'code.coding:a.code': { fixedCode: 'a' } },
      coded('a'),
      coded('b'),
    ],
    ['value', 'code', codeA, coded('a'), coded('b')],
    ['value', 'code', { code: bound('required', 'a') }, coded('a'), coded('b')],
    ['pattern', 'code', { 'code.text': { fixedString: 'A' } }, { code: { text: 'A' } }, { code: { text: 'B' } }],
    ['profile', 'code', codeA, coded('a'), coded('b')],
    ['exists', 'dataAbsentReason', { dataAbsentReason: { min: 1 } }, { dataAbsentReason: { text: 'A' } }, {}],
    ['type', 'value', { 'value[x]': { type: [{ code: 'string' }] } }, { valueString: 'A' }, { valueInteger: 1 }],
    [
      'value',
      'value.ofType(string)',
      { valueString: { fixedString: 'A' } },
      { valueString: 'A' },
      { valueString: 'B' },
    ],
    [
      'value',
      '(value as Quantity).unit',
      { 'valueQuantity.unit': { fixedString: 'A' } },
      { valueQuantity: { unit: 'A' } },
      { valueQuantity: { unit: 'B' } },
    ],
    [
      'value',
      `extension('${urlOf('e')}').value`,
      {
        'extension:e': { type: [{ code: 'Extension', profile: [urlOf('e')] }] },
        'extension:e.value[x]': { fixedString: 'A' },
      },
      marked('A'),
      marked('B'),
    ],
  ])('%s at %s (%#)', async (type, path, rules, member, outsider) => {
    const inSlice = Object.entries(rules).map(([place, rule]) => [`component:s.${place}`, rule]);
    const main = profile('Observation', {
      component: by(type, path),
      'component:s': { min: 1, max: '1' },
      ...Object.fromEntries(inSlice),
    });
    expect(await errorsOfEach(validator(main, ...others), component(member), component(outsider))).toEqual([
      [],
      ['Observation.component'],
    ]);
  });

  test('exists takes max 0 for absent', async () => {
    const checker = validator(
      profile('Patient', { name: by('exists', 'period'), 'name:now': { min: 1 }, 'name:now.period': { max: '0' } }),
    );
    expect(
      await errorsOfEach(checker, patient({ name: [{ text: 'A' }] }), patient({ name: [{ period: { end: '2020' } }] })),
    ).toEqual([[], ['Patient.name']]);
  });

  const gendered = profile('Patient', { gender: { min: 1, fixedCode: 'male' } }, { name: 'Male' });
  const [male, female] = ['male', 'female'].map((gender) => patient({ id: 'p', gender }));

  test('type goes by resourceType, and profile by validity and not by a claim', async () => {
    const entries = (type) =>
      validator(
        gendered,
        profile('Bundle', {
          entry: by(type, 'resource'),
          'entry:p': { min: 1 },
          'entry:p.resource': { type: [{ code: 'Patient', profile: [gendered.url] }] },
        }),
      );
    const bundles = [male, female, observation({ id: 'o' })].map((resource) => collection(resource));
    expect(await errorsOfEach(entries('type'), ...bundles)).toEqual([
      [],
      ['Bundle.entry[0].resource.gender'],
      ['Bundle.entry'],
    ]);
    expect(await errorsOfEach(entries('profile'), ...bundles)).toEqual([[], ['Bundle.entry'], ['Bundle.entry']]);
    expect((await entries('profile').issues(bundles[1]))[0].diagnostics).toContain(
      'because Bundle.entry[0].resource.gender must be exactly "male"',
    );
  });

  test.each([
    ['profile', 'resolve()'],
    ['value', 'resolve().gender'],
  ])('%s at %s', async (type, path) => {
    const checker = validator(
      gendered,
      profile('Observation', { performer: by(type, path), 'performer:p': { min: 1, ...targets('Male') } }),
    );
    const holding = (resource) => observation({ contained: [resource], performer: [{ reference: '#p' }] });
    const naming = (reference) => observation({ performer: [{ reference }] });
    const missing = ['Observation.performer'];
    expect(
      await errorsOfEach(checker, holding(male), holding(female), naming('Patient/1'), naming('Practitioner/1')),
    ).toEqual([[], missing, [], missing]);
    expect(await checker.warnings(naming('Patient/1'))).toEqual(missing);
  });

  test("R4's own blood pressure profile finds its components by inner slices", async () => {
    const pressure = (code, unit = 'mm[Hg]') => ({
      code: concept(code),
      valueQuantity: { value: 1, unit: 'mmHg', system: 'http://unitsofmeasure.org', code: unit },
    });
    const reading = (...component) =>
      observation({
        meta: { profile: [`${CORE}bp|4.0.1`] },
        category: [concept('vital-signs', 'http://terminology.hl7.org/CodeSystem/observation-category')],
        code: concept('85354-9'),
        subject: { reference: 'Patient/1' },
        effectivePeriod: { start: '2020' },
        component,
      });
    const systolic = pressure('8480-6');
    expect(
      await errorsOfEach(
        validator(),
        reading(systolic, pressure('8462-4')),
        reading(systolic, pressure('1-8')),
        reading(systolic, pressure('8462-4', 'kg')),
      ),
    ).toEqual([[], ['Observation.component'], ['Observation.component[1].value.ofType(Quantity).code']]);
  });
});

describe('references', () => {
  const named = profile('Patient', { name: { min: 1 } }, { name: 'Named' });
  const gendered = profile('Patient', { gender: { min: 1 } }, { name: 'Gendered' });
  const about = (...names) =>
    validator(named, gendered, profile('Observation', { subject: targets(...names) }, { name: 'About' }));
  const referring = (subject, more = {}) => claiming('About', observation({ id: 'o', subject, ...more }));
  const SUBJECT = ['Observation.subject'];

  test.each([
    [{ aggregation: ['contained'] }, '#p', 'Patient/a', 'subject'],
    [{ aggregation: ['referenced'] }, 'Patient/z', '#p', 'subject'],
    [{ aggregation: ['bundled'] }, 'Patient/a', 'Patient/z', 'subject'],
    [{ versioning: 'specific' }, 'Patient/a/_history/1', 'Patient/a', 'subject.reference'],
    [{ versioning: 'independent' }, 'Patient/a', 'Patient/a/_history/1', 'subject.reference'],
  ])('a reference follows %j', async (rule, good, bad, place) => {
    const subject = { type: [{ code: 'Reference', ...rule }] };
    const checker = validator(profile('Observation', { subject }, { name: 'About' }));
    const bundled = (reference) =>
      collection(
        referring({ reference }, reference === '#p' ? { contained: [patient({ id: 'p' })] } : {}),
        patient({ id: 'a' }),
      );
    expect(await errorsOfEach(checker, bundled(good), bundled(bad))).toEqual([
      [],
      [`Bundle.entry[0].resource.${place}`],
    ]);
  });

  test('other work runs between the entries of a large Bundle, before its profile has a verdict', async () => {
    const resource = { type: [{ code: 'Patient', profile: [urlOf('Named')] }] };
    const { errors } = validator(named, profile('Bundle', { 'entry.resource': resource }));
    // Too few elements for the walk itself to pause, and a clock at which every entry takes a whole turn.
    let now = 0;
    const clock = vi.spyOn(performance, 'now').mockImplementation(() => (now += 10));
    onTestFinished(() => clock.mockRestore());
    let hasRun = false;
    setImmediate(() => (hasRun = true));
    const found = await errors(collection(patient({ id: 'a', name: [{ text: 'A' }] }), patient({ id: 'b' })));
    expect([found, hasRun]).toEqual([['Bundle.entry[1].resource.name'], true]);
  });

  test('the target profiles give the allowed types, and a target that is not at hand is no fault', async () => {
    const checker = about('Named', `${CORE}Device`);
    const subjects = [
      { reference: 'Device/1' },
      { reference: 'Group/1' },
      { reference: 'http://example.org/Group/1/_history/2' },
      { type: 'Group' },
      { reference: 'Group?name=a' },
    ];
    expect(await errorsOfEach(checker, ...subjects.map((subject) => referring(subject)))).toEqual([
      [],
      SUBJECT,
      SUBJECT,
      SUBJECT,
      SUBJECT,
    ]);
    expect(await checker.issues(referring({ reference: 'Patient/1' }))).toEqual([]);
  });

  test('a contained target meets one of the profiles, and a failed trial leaves no issue', async () => {
    const holding = (content) => referring({ reference: '#p' }, { contained: [patient({ id: 'p', ...content })] });
    expect(await errorsOfEach(about('Named', 'Gendered'), holding({ gender: 'male' }), holding({}))).toEqual([
      [],
      SUBJECT,
    ]);
    expect(await about('Named').errors(holding({}))).toEqual([...SUBJECT, 'Observation.contained[0].name']);
  });

  test('a relative reference resolves against the base of its own entry', async () => {
    const bundle = collection(referring({ reference: 'Patient/p' }), patient({ id: 'p' }));
    expect(await about('Named').errors(bundle)).toEqual([
      'Bundle.entry[0].resource.subject',
      'Bundle.entry[1].resource.name',
    ]);
    bundle.entry[1].fullUrl = 'http://example.org/elsewhere/Patient/p';
    expect(await about('Named').errors(bundle)).toEqual([]);
  });

  test('cycles and long chains end, and a fault at the far end is found', async () => {
    const { errors } = validator(
      profile('Observation', { issued: { max: '0' }, hasMember: targets('Chain') }, { name: 'Chain' }),
    );
    const length = 3000;
    const links = Array.from({ length }, (_, at) =>
      observation({
        id: `o${at}`,
        hasMember: [1, 2].map((step) => ({ reference: `Observation/o${(at + step) % length}` })),
      }),
    );
    links[0] = claiming('Chain', links[0]);
    expect(await errors(collection(...links))).toEqual([]);
    links[2500].issued = '2020-01-01T00:00:00Z';
    expect(await errors(collection(...links))).toContain('Bundle.entry[2500].resource.issued');
  });
});
