import { describe, expect, test } from 'vitest';
import { parseJson } from '../../../src/fhir/json.ts';
import { findProfileErrors, validateResource } from '../../../src/fhir/profile/index.ts';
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

const absent = { extension: [{ url: `${CORE}data-absent-reason`, valueCode: 'unknown' }] };

describe('what is checked', () => {
  const gendered = profile('Patient', { gender: { min: 1 } }, { name: 'Gendered' });
  const checker = validator(
    gendered,
    profile('Patient', { gender: { min: 1 }, active: { min: 1 } }, { name: 'Active' }),
  );
  const claimed = claiming('Gendered', patient({ id: 'p' }));

  test('contained resources, entries and parameters meet the profiles that they claim', async () => {
    expect(
      await errorsOfEach(
        checker,
        observation({ contained: [claimed], subject: { reference: '#p' } }),
        { resourceType: 'Bundle', type: 'collection', entry: [{ resource: claimed }] },
        { resourceType: 'Parameters', parameter: [{ name: 'a', resource: claimed }] },
      ),
    ).toEqual([
      ['Observation.contained[0].gender'],
      ['Bundle.entry[0].resource.gender'],
      ['Parameters.parameter[0].resource.gender'],
    ]);
  });

  test('a profile of another type is an error', async () => {
    expect(await checker.errors(claiming('Gendered', observation()))).toEqual(['Observation.meta.profile[0]']);
  });

  test('an unknown profile is an error if it is asked for, and a warning if it is claimed', async () => {
    expect(await checker.errors(patient(), [urlOf('Gendered|2.0.0')])).toEqual(['Patient']);
    expect(await checker.issues(claiming('Unknown', patient()))).toMatchObject([
      { severity: 'warning', expression: ['Patient.meta.profile[0]'] },
    ]);
  });

  test.each([
    ['1.0.0', []],
    ['2.0.0', ['Observation.meta.profile', 'Observation.code', 'Observation.method', 'Observation.subject']],
  ])('a version holds in a claim, a binding, an import and a target profile: %s', async (version, places) => {
    const { issues } = validator(
      ...['1.0.0', '2.0.0'].flatMap((each) => [
        { ...valueSet('codes', listing(LOINC, each)), version: each },
        profile('Patient', each === '2.0.0' ? { name: { min: 1 } } : {}, { name: 'Subject', version: each }),
        profile('Observation', each === '2.0.0' ? { 'meta.profile': { max: '0' } } : {}, {
          name: 'Claimed',
          version: each,
        }),
      ]),
      valueSet('importing', { valueSet: [urlOf(`codes|${version}`)] }),
      profile('Observation', {
        code: bound('required', `codes|${version}`),
        subject: targets(`Subject|${version}`),
        method: bound('required', 'importing'),
      }),
    );
    const content = { code: concept('1.0.0'), method: concept('1.0.0'), subject: { reference: '#p' } };
    const found = await issues(
      claiming(`Claimed|${version}`, observation({ ...content, contained: [patient({ id: 'p' })] })),
    );
    const own = found.map(({ expression }) => expression[0]).filter((place) => !place.includes('contained'));
    expect(own.sort()).toEqual(places.toSorted());
  });

  test('a fault names its profile, version and element, and is listed once for two profiles', async () => {
    const issues = await checker.issues(patient({ active: true }), [urlOf('Gendered'), urlOf('Active')]);
    expect(issues.map(({ diagnostics }) => diagnostics)).toEqual([
      `Patient.gender is required [Patient.gender in ${urlOf('Gendered')}|1.0.0]`,
    ]);
  });

  test('a write is refused only for enforced and required profiles, and $validate agrees', async () => {
    const { definitions } = checker;
    const isEnforced = (definition) => definition === gendered;
    const refusal = async (resource, required = undefined) =>
      (await findProfileErrors(resource, { definitions, isEnforced, required })).map(({ expression }) => expression[0]);
    expect(await refusal(claimed)).toEqual(['Patient.gender']);
    expect(await refusal(claiming('Active', patient({ contact: [{ gender: 'male' }] })))).toEqual([]);
    expect(
      await refusal({ ...claimed, gender: 'male', photo: [{ contentType: 'image/png', data: 'QQ==', size: 9 }] }),
    ).toEqual([]);
    const required = (type) => (type === 'Patient' ? [gendered.url] : []);
    expect(await refusal(patient(), required)).toEqual(['Patient.gender']);
    const entry = [{ resource: patient(), request: { method: 'POST', url: 'Patient' } }];
    const [first] = await validateResource(
      { resourceType: 'Bundle', type: 'transaction', entry },
      { definitions, required },
    );
    expect(first.expression).toEqual(['Bundle.entry[0].resource.gender']);
  });
});

describe('cardinality and types', () => {
  test('cardinality counts within each parent that is present, and mustSupport requires nothing', async () => {
    const checker = validator(
      profile('Patient', {
        name: { max: '1' },
        'name.family': { min: 1 },
        gender: { mustSupport: true },
        birthDate: { max: '0' },
      }),
    );
    expect(
      await errorsOfEach(
        checker,
        patient(),
        patient({ name: [{ _family: absent }] }),
        patient({ name: [{ family: 'A' }, { text: 'B' }] }),
        patient({ name: { family: 'A' } }),
        patient({ _birthDate: absent }),
      ),
    ).toEqual([[], [], ['Patient.name', 'Patient.name[1].family'], ['Patient.name'], ['Patient.birthDate']]);
  });

  test('a choice allows its listed types, and an open type slice forbids none', async () => {
    const checker = validator(
      profile('Observation', {
        'value[x]': { type: [{ code: 'Quantity' }, { code: 'string' }], ...by('type', '$this') },
        'value[x]:valueQuantity.code': { min: 1 },
      }),
    );
    const values = [{ valueString: 'A' }, { valueInteger: 1 }, { valueQuantity: { value: 1 } }];
    expect(await errorsOfEach(checker, ...values.map(observation))).toEqual([
      [],
      ['Observation.value.ofType(integer)'],
      ['Observation.value.ofType(Quantity).code'],
    ]);
  });

  test("one of a type's profiles must be met", async () => {
    const needing = (name) => profile('Identifier', { [name]: { min: 1 } }, { name, kind: 'complex-type' });
    const typed = (...names) =>
      profile('Patient', { identifier: { type: [{ code: 'Identifier', profile: names.map(urlOf) }] } });
    const identifier = [{ use: 'old' }, { value: '1' }, { type: { text: 'A' } }];
    expect(
      await validator(needing('use'), needing('value'), typed('use', 'value')).errors(patient({ identifier })),
    ).toEqual(['Patient.identifier[2]']);
    expect(await validator(needing('use'), typed('use')).errors(patient({ identifier }))).toEqual([
      'Patient.identifier[1].use',
      'Patient.identifier[2].use',
    ]);
    expect(await validator(needing('use'), typed('use', 'gone')).errors(patient({ identifier }))).toEqual([]);
  });

  test('a profile on an element of the type Resource also gives the type', async () => {
    const checker = validator(
      profile('Patient', { gender: { min: 1 } }, { name: 'P' }),
      profile('Parameters', { 'parameter.resource': { type: [{ code: 'Resource', profile: [urlOf('P')] }] } }),
    );
    const holding = (resource) => ({ resourceType: 'Parameters', parameter: [{ name: 'a', resource }] });
    expect(
      await errorsOfEach(checker, holding(patient()), holding({ resourceType: 'Person', gender: 'male' })),
    ).toEqual([['Parameters.parameter[0].resource.gender'], ['Parameters.parameter[0].resource']]);
  });

  test('lengths and limits hold, and what cannot be compared is undecided', async () => {
    const mass = (value, code) => ({ value, system: 'http://unitsofmeasure.org', code });
    const checker = validator(
      profile('Observation', {
        'code.text': { maxLength: 2 },
        valueQuantity: { minValueQuantity: mass(1, 'kg'), maxValueQuantity: mass(5, 'kg') },
        valueInteger: { maxValueInteger: 9 },
        issued: { minValueDuration: mass(1, 'a'), maxValueDuration: mass(1, 'd') },
        effectiveDateTime: { minValueDateTime: '2020-06-01' },
      }),
    );
    const good = [
      { code: { text: '😀😀' } },
      { valueQuantity: mass(5, 'kg') },
      { valueQuantity: mass(5000, 'g') },
      { issued: new Date().toISOString() },
      { valueInteger: 9 },
      { effectiveDateTime: '2021' },
    ];
    const bad = [
      { code: { text: 'ABC' } },
      { valueQuantity: mass(0.5, 'kg') },
      { valueQuantity: mass(5001, 'g') },
      { issued: '2001-01-01T00:00:00Z' },
      { issued: '2999-01-01T00:00:00Z' },
      { valueInteger: 10 },
      { effectiveDateTime: '2020-05' },
    ];
    for (const content of good) expect(await checker.issues(observation(content))).toEqual([]);
    for (const content of bad)
      expect(await checker.issues(observation(content))).toMatchObject([{ severity: 'error' }]);
    for (const content of [{ valueQuantity: mass(9, 'm') }, { effectiveDateTime: '2020' }]) {
      const severities = (await checker.issues(observation(content))).map(({ severity }) => severity);
      expect(new Set(severities)).toEqual(new Set(['warning']));
    }
  });
});

describe('fixed values and patterns', () => {
  const [a, b] = ['a', 'b'].map((code) => ({ system: LOINC, code }));
  const coded = (...coding) => observation({ code: { coding } });

  test('a fixed value is exact', async () => {
    const checker = validator(
      profile('Observation', { code: { fixedCodeableConcept: { coding: [a, b] } }, status: { fixedCode: 'final' } }),
    );
    const at = ['Observation.code'];
    expect(
      await errorsOfEach(checker, coded(a, b), coded(b, a), coded(a, b, a), coded(a, { ...b, display: 'B' }), {
        ...coded(a, b),
        _status: absent,
      }),
    ).toEqual([[], at, at, at, ['Observation.status']]);
  });

  test('a pattern is a subset, item by item', async () => {
    const checker = validator(profile('Observation', { code: { patternCodeableConcept: { coding: [a] } } }));
    expect(
      await errorsOfEach(checker, coded(b, { ...a, display: 'A' }), coded(b, { system: urlOf('s'), code: 'a' })),
    ).toEqual([[], ['Observation.code']]);
  });

  test('both hold for each repetition, require nothing, and compare strings with case and decimals by value', async () => {
    const checker = validator(
      profile('Observation', { 'note.text': { patternMarkdown: 'A' }, 'valueQuantity.value': { fixedDecimal: 1.5 } }),
    );
    expect(
      await errorsOfEach(
        checker,
        observation({ valueQuantity: parseJson('{"value":1.50}') }),
        observation({ note: [{ text: 'A' }, { text: 'a' }] }),
      ),
    ).toEqual([[], ['Observation.note[1].text']]);
  });
});

describe('extensions', () => {
  const text = (name, more = {}, root = {}) =>
    extension(name, { '': root, 'value[x]': { type: [{ code: 'string' }] } }, more);
  const use = (name) => ({ url: urlOf(name), valueString: 'A' });

  test('they are sliced by URL with no slicing declared, and a version in the profile is no part of the URL', async () => {
    const checker = validator(
      text('e'),
      profile('Patient', {
        'extension:e': { min: 1, max: '1', type: [{ code: 'Extension', profile: [urlOf('e|1.0.0')] }] },
      }),
    );
    const having = (...names) => patient({ extension: names.map(use) });
    expect(await errorsOfEach(checker, having('e', 'f'), having('e', 'e'), having('f'))).toEqual([
      [],
      ['Patient.extension'],
      ['Patient.extension'],
    ]);
  });

  test('the version that a profile names is the one that is checked', async () => {
    const later = extension('e', { 'value[x]': { type: [{ code: 'boolean' }] } }, { version: '2.0.0' });
    const { errors } = validator(
      text('e'),
      later,
      profile('Patient', { 'extension:e': { type: [{ code: 'Extension', profile: [urlOf('e|1.0.0')] }] } }),
    );
    expect(await errors(patient({ extension: [use('e')] }))).toEqual([]);
    expect(await errors(patient({ extension: [use('e')] }), [])).toEqual(['Patient.extension[0].value.ofType(string)']);
  });

  test("R4's own are checked with no profile: type, binding and parts, on primitives too", async () => {
    const nationality = (part) => patient({ extension: [{ url: `${CORE}patient-nationality`, extension: [part] }] });
    expect(
      await errorsOfEach(
        validator(),
        patient({ _birthDate: { extension: [{ url: `${CORE}patient-birthTime`, valueString: 'noon' }] } }),
        patient({ _gender: { extension: [{ url: `${CORE}data-absent-reason`, valueCode: 'shy' }] } }),
        nationality({ url: 'code', valueCodeableConcept: { text: 'A' } }),
        nationality({ url: 'code', valueString: 'A' }),
        nationality({ url: 'colour', valueString: 'A' }),
      ),
    ).toEqual([
      ['Patient.birthDate.extension[0].value.ofType(string)'],
      ['Patient.gender.extension[0].value.ofType(code)'],
      [],
      ['Patient.extension[0].extension[0].value.ofType(string)'],
      ['Patient.extension[0].extension[0]'],
    ]);
  });

  test('an unknown one is a warning unless it is a modifier, and modifiers have their own place', async () => {
    const checker = validator(text('plain'), text('modifier', {}, { isModifier: true }));
    const resource = patient({
      extension: ['unknown', 'plain', 'modifier'].map(use),
      modifierExtension: ['unknown', 'plain', 'modifier'].map(use),
    });
    expect(await checker.errors(resource)).toEqual([
      'Patient.extension[2]',
      'Patient.modifierExtension[0]',
      'Patient.modifierExtension[1]',
    ]);
    expect(await checker.warnings(resource)).toEqual(['Patient.extension[0]']);
  });

  const on = { extension: [use('e')] };
  const item = (content) => ({ linkId: '1', type: 'group', item: [{ linkId: '2', type: 'string', ...content }] });
  const questionnaire = (content) => ({ resourceType: 'Questionnaire', status: 'draft', item: [item(content)] });
  const within = (name) => patient({ extension: [{ url: urlOf(name), ...on }] });

  test.each([
    ['element', 'Patient', patient(on), observation(on)],
    ['element', 'Resource', observation(on), patient({ name: [on] })],
    ['element', 'ContactPoint', patient({ contact: [{ telecom: [on] }] }), patient({ name: [on] })],
    ['element', 'HumanName.family', patient({ name: [{ _family: on }] }), patient({ name: [{ _text: on }] })],
    ['element', 'Observation.value[x]', observation({ _valueString: on }), observation({ _issued: on })],
    ['element', 'string', patient({ _gender: on }), patient({ _active: on })],
    ['element', 'Questionnaire.item', questionnaire(on), questionnaire({ _text: on })],
    ['extension', urlOf('outer'), within('outer'), within('other')],
    [
      'fhirpath',
      "Patient.name.where(use = 'old')",
      patient({ name: [{ use: 'old', ...on }] }),
      patient({ name: [{ use: 'old' }, on] }),
    ],
  ])('the %s context %s', async (type, expression, good, bad) => {
    const { issues, errors } = validator(text('e', { context: [{ type, expression }] }));
    expect(await errors(good)).toEqual([]);
    expect((await issues(bad))[0].diagnostics).toContain(`is allowed only on ${expression}`);
  });

  test('every context invariant must hold', async () => {
    const checker = validator(text('e', { contextInvariant: ['active.exists()', "%extension.value = 'A'"] }));
    expect(await errorsOfEach(checker, patient({ active: true, ...on }), patient(on))).toEqual([
      [],
      ['Patient.extension[0]'],
    ]);
  });
});

describe('bindings', () => {
  const system = urlOf('colours');
  const colours = (content = 'complete', more = {}) => ({
    resourceType: 'CodeSystem',
    url: system,
    content,
    caseSensitive: true,
    concept: [{ code: 'red', display: 'Red', designation: [{ value: 'Rot' }] }, { code: 'blue' }],
    ...more,
  });
  const red = valueSet('red', listing(system, 'red'));
  const severities = async ({ issues }, code) => (await issues(observation({ code }))).map(({ severity }) => severity);
  const binding = (rules, ...more) => validator(profile('Observation', { code: rules }), ...more);

  test('a required one needs one coding from the value set, and its issue says which', async () => {
    const checker = binding(bound('required', 'red'), red);
    expect(
      await severities(checker, {
        coding: [
          { system: LOINC, code: 'x' },
          { system, code: 'red' },
        ],
      }),
    ).toEqual([]);
    for (const code of [{ text: 'red' }, absent, concept('red'), { coding: [{ code: 'red' }] }])
      expect(await severities(checker, code)).toContain('error');
    const [{ diagnostics }] = await checker.issues(observation({ code: concept('blue', system) }));
    expect(diagnostics).toContain(`the value set ${urlOf('red')} (required binding), but has "blue" of ${system}`);
  });

  test('a code, a Coding and a Quantity are bound too', async () => {
    const rules = bound('required', 'red');
    const { errors } = validator(
      red,
      profile('Observation', { 'meta.tag': rules, valueQuantity: rules, 'code.coding.code': rules }),
    );
    const having = (code) =>
      observation({ meta: { tag: [{ system, code }] }, code: concept(code), valueQuantity: { system, code } });
    expect(await errors(having('red'))).toEqual([]);
    expect(await errors(having('blue'))).toHaveLength(3);
  });

  test('weaker ones are no errors, but their maxValueSet is', async () => {
    const blue = concept('blue', system);
    expect(await severities(binding(bound('extensible', 'red'), red), blue)).toEqual(['warning']);
    expect(await severities(binding(bound('preferred', 'red'), red), blue)).toEqual([]);
    const limit = [{ url: `${CORE}elementdefinition-maxValueSet`, valueCanonical: urlOf('red') }];
    expect(await severities(binding({ binding: { strength: 'example', extension: limit } }, red), blue)).toEqual([
      'error',
    ]);
  });

  test('undecided is a warning that names what is missing, and as much is decided as can be', async () => {
    const checker = binding(bound('required', 'mixed'), valueSet('mixed', { system: LOINC }, listing(system, 'red')));
    expect(await checker.issues(observation({ code: concept('1-8') }))).toMatchObject([
      { severity: 'warning', diagnostics: expect.stringContaining(`the code system ${LOINC} is not loaded`) },
    ]);
    expect(await severities(checker, concept('red', system))).toEqual([]);
    expect(await severities(checker, concept('1-8', urlOf('other')))).toEqual(['error']);
  });

  test('only a complete code system proves that a code does not exist', async () => {
    expect(await severities(validator(colours()), concept('green', system))).toEqual(['error']);
    expect(await severities(validator(colours('fragment')), concept('green', system))).toEqual([]);
    expect(await severities(validator(), concept('1', 'http://snomed.info/sct'))).toEqual([]);
  });

  test('case follows the code system, and a wrong display is a warning', async () => {
    expect(await severities(validator(colours()), concept('RED', system))).toEqual(['error']);
    expect(await severities(validator(colours('complete', { caseSensitive: false })), concept('RED', system))).toEqual(
      [],
    );
    const shown = (display) => severities(validator(colours()), { coding: [{ system, code: 'red', display }] });
    expect([await shown('Red'), await shown('Rot'), await shown('Blue')]).toEqual([[], [], ['warning']]);
  });

  test('units, media types and languages are parsed', async () => {
    const having = (code, contentType, language) =>
      patient({
        language,
        photo: [{ contentType }],
        extension: [{ url: urlOf('e'), valueQuantity: { system: 'http://unitsofmeasure.org', code } }],
      });
    expect(
      await errorsOfEach(validator(), having('mg/dL', 'image/png', 'gsw-CH'), having('mcg', 'png', 'en_US')),
    ).toEqual([
      [],
      ['Patient.language', 'Patient.photo[0].contentType', 'Patient.extension[0].value.ofType(Quantity).code'],
    ]);
  });
});
