// What $validate finds with no profile, beyond the structure and the invariants.
import { expect, test } from 'vitest';
import { findFaults } from '../../../src/fhir/validate/validate.ts';
import { CORE, concept, errorsOfEach, observation, patient, profile, urlOf, validator } from './support.ts';

const { errors, warnings } = validator();
const UUID = 'urn:uuid:c757873d-ec9a-4326-a141-556f4323952';
const narrated = (inner, attributes = '') =>
  patient({
    text: { status: 'generated', div: `<div xmlns="http://www.w3.org/1999/xhtml"${attributes}>${inner}</div>` },
  });
const bundle = (type, entry, more = {}) => ({ resourceType: 'Bundle', type, entry, ...more });
const entryAt = (fullUrl) => bundle('collection', [{ fullUrl, resource: patient({ id: 'a' }) }]);
const documentOf = (reference, ...more) =>
  bundle(
    'document',
    [
      {
        resourceType: 'Composition',
        status: 'final',
        type: { text: 'A' },
        date: '2020',
        title: 'A',
        author: [{ reference: `${UUID}1` }, { reference }],
      },
      patient(),
      ...more,
    ].map((resource, at) => ({ fullUrl: UUID + at, resource })),
    { identifier: { system: urlOf('d'), value: '1' }, timestamp: '2020-01-01T00:00:00Z' },
  );
const authoredBy = (id) => documentOf(`Patient/${id}`, patient({ id }));
const employed = ({ id = 'o', ...content }) =>
  patient({
    name: [{ id: 'a', text: 'A' }],
    contained: [{ resourceType: 'Organization', id, name: 'A', ...content }],
    managingOrganization: { reference: `#${id}` },
  });
const filtering = (op, value, system = GENDER) => including({ system, filter: [{ property: 'concept', op, value }] });
const sending = (method, url, resource = patient({ id: 'a' })) => ({ resource, request: { method, url } });
const photo = (content) => patient({ photo: [{ contentType: 'text/plain', data: 'QUJD', ...content }] });
const when = { question: 'a', operator: 'exists', answerBoolean: true };
const questionnaire = (content) => ({
  resourceType: 'Questionnaire',
  status: 'draft',
  item: [
    { linkId: 'a', type: 'string' },
    { linkId: 'b', type: 'string', ...content },
  ],
});
const codeSystem = (content) => ({
  resourceType: 'CodeSystem',
  status: 'draft',
  content: 'complete',
  concept: [{ code: 'a' }],
  ...content,
});
const including = (include) => ({ resourceType: 'ValueSet', status: 'draft', compose: { include: [include] } });
const parameter = (content) => ({
  resourceType: 'SearchParameter',
  url: urlOf('p'),
  name: 'P',
  status: 'draft',
  description: 'A',
  code: 'p',
  base: ['Patient'],
  type: 'token',
  ...content,
});
const GENDER = 'http://hl7.org/fhir/administrative-gender';
const birthPlace = { extension: [{ url: `${CORE}patient-birthPlace`, valueAddress: { city: 'A' } }] };
const assertedDate = { extension: [{ url: `${CORE}condition-assertedDate`, valueDateTime: '2020' }] };
const expected = { extension: [{ url: `${CORE}capabilitystatement-expectation`, valueCode: 'MAY' }] };
const ACTIVE = concept('active', 'http://terminology.hl7.org/CodeSystem/allergyintolerance-clinical');
const ranged = (unit) => observation({ valueRange: { low: { unit: 'kg' }, high: { unit } } });
const sampled = (data) => observation({ valueSampledData: { origin: { value: 0 }, period: 1, dimensions: 1, data } });
const matches = [1, 2].map((id) => ({ resource: patient({ id: `${id}` }), search: { mode: 'match' } }));
const links = (...relations) =>
  bundle('searchset', undefined, { link: relations.map((relation) => ({ relation, url: urlOf('a') })) });
const typedProperty = (value) =>
  codeSystem({
    property: [{ code: 'p', type: 'boolean' }],
    concept: [{ code: 'a', property: [{ code: 'p', ...value }] }],
  });
const scored = (score) => bundle('searchset', [{ resource: patient({ id: 'a' }), search: { score } }]);
const changed = (resource) =>
  bundle('history', [
    { ...(resource && { resource }), request: { method: 'PUT', url: 'Patient/a' }, response: { status: '200' } },
  ]);
const naming = (type, value) => ({
  resourceType: 'NamingSystem',
  name: 'A',
  status: 'draft',
  kind: 'identifier',
  date: '2020',
  uniqueId: [{ type, value }],
});
const taking = (max) => ({
  resourceType: 'OperationDefinition',
  name: 'A',
  status: 'draft',
  kind: 'operation',
  code: 'a',
  system: true,
  type: false,
  instance: false,
  parameter: [{ name: 'a', use: 'in', min: 2, max, type: 'string' }],
});
const requiring = (path) => ({
  resourceType: 'Library',
  status: 'draft',
  type: { text: 'A' },
  dataRequirement: [{ type: 'MedicationRequest', codeFilter: [{ path }] }],
});
const serving = (type) => ({
  resourceType: 'CapabilityStatement',
  status: 'draft',
  date: '2020',
  kind: 'requirements',
  description: 'A',
  fhirVersion: '4.0.1',
  format: ['json'],
  rest: [{ mode: 'server', resource: [{ type, profile: `${CORE}bp` }] }],
});
const mapping = (code) => ({
  resourceType: 'ConceptMap',
  status: 'draft',
  group: [{ source: GENDER, element: [{ code }] }],
});

test.each([
  ['Patient.text.div', narrated('A', ' xml:lang="de" lang="de"'), narrated('A', ' onclick="x()"')],
  ['Patient.text.div', narrated('<p>A<br/>&amp;&#160;<!-- <x> --></p>'), narrated('<p>A<br></p>')],
  ['Patient.text.div', narrated('<a href="a>b">A</a>'), narrated('<a href="javascript:x()">A</a>')],
  ['Patient.text.div', narrated('<img src="#a" alt=""/>'), narrated('<p> </p>')],
  ['Patient.text.div', narrated('\u00a0A'), narrated('&nbsp;A')],
  [
    'Patient',
    ...['<img src="#a" alt=""/>', '<a href="#a">A</a>'].map((inner) => ({
      ...narrated(inner),
      contained: [{ resourceType: 'Binary', id: 'a', contentType: 'image/png' }],
    })),
  ],
  [
    'Patient.modifierExtension[0]',
    ...['http://hl7.org/fhir/3.0/StructureDefinition/extension-Patient.animal', urlOf('animal')].map((url) =>
      patient({ modifierExtension: [{ url, valueBoolean: true }] }),
    ),
  ],
  [
    'Patient.extension[0]',
    { resourceType: 'AllergyIntolerance', patient: { display: 'A' }, clinicalStatus: ACTIVE, ...assertedDate },
    patient(assertedDate),
  ],
  ['Patient.extension[0]', parameter({ multipleOr: true, _multipleOr: expected }), patient(expected)],
  [
    'Patient.extension[1]',
    patient(birthPlace),
    patient({ extension: [...birthPlace.extension, ...birthPlace.extension] }),
  ],
  ['Observation.extension[0]', patient(birthPlace), observation(birthPlace)],
  ['Bundle.entry[0].fullUrl', entryAt(`${UUID}0`), entryAt('Patient/a')],
  ['Bundle.entry[0].fullUrl', entryAt(urlOf('Patient/a')), entryAt(urlOf('Patient/b'))],
  ['Bundle.entry[0].fullUrl', entryAt(urlOf('anything')), entryAt(urlOf('Group/a'))],
  ['Bundle.entry[0].fullUrl', entryAt('urn:oid:1.2.3'), entryAt('urn:uuid:1234')],
  ['Bundle.entry[0].resource.author[1]', documentOf(`${UUID}1`), documentOf(`${UUID}9`)],
  ['Bundle.entry[0].resource.author[1]', authoredBy(`${UUID}2`.slice(9)), documentOf('Patient/b')],
  [
    'Bundle.link[0].url',
    ...['text/css', 'text/xsl'].map((contentType) => ({
      ...documentOf(`${UUID}1`, { resourceType: 'Binary', contentType }),
      link: [{ relation: 'stylesheet', url: `${UUID}2` }],
    })),
  ],
  ['Observation.note[0].text', ...['A\tB\n', 'A\u0001'].map((text) => observation({ note: [{ text }] }))],
  [
    'Patient.extension[0].url',
    ...[urlOf('e'), `${UUID}0`].map((url) => patient({ extension: [{ url, valueString: 'A' }] })),
  ],
  ['Patient.text.div', ...['b', 'a'].map((id) => narrated(`<p id="a">A</p><p class="a" id='${id}'>B</p>`))],
  ['Patient.contained[0].address[0]', ...['b', 'a'].map((id) => employed({ address: [{ id, city: 'A' }] }))],
  ['Patient.contained[0]', employed({ id: 'b' }), employed({ id: 'a' })],
  [
    'Patient.meta.profile[0]',
    ...[`${CORE}Patient`, 'http://hl7.org/fhir/ValueSet/languages'].map((url) => patient({ meta: { profile: [url] } })),
  ],
  [
    'Questionnaire.item[1].answerValueSet',
    ...[urlOf('v'), '#v'].map((answerValueSet) => questionnaire({ type: 'choice', answerValueSet })),
  ],
  [
    'Questionnaire.item[1].enableWhen[0].question',
    ...['a', 'c'].map((question) =>
      questionnaire({ enableWhen: [{ ...when, question }], item: [{ linkId: 'c', type: 'string' }] }),
    ),
  ],
  [
    'CodeSystem.concept[0].code',
    ...['male', 'man'].map((code) => codeSystem({ content: 'supplement', supplements: GENDER, concept: [{ code }] })),
  ],
  ['ValueSet.compose.include[0].filter[0].value', filtering('is-a', 'male'), filtering('is-a', 'man')],
  ['ValueSet.compose.include[0].filter[0].value', filtering('exists', 'true'), filtering('exists', '1')],
  [
    'Bundle.entry[2].resource',
    documentOf(`${UUID}1`, observation({ subject: { reference: `${UUID}1` } })),
    documentOf(`${UUID}1`, observation()),
  ],
  [
    'Bundle.entry[0].request.url',
    bundle('batch', [sending('PUT', 'Patient/a')]),
    bundle('batch', [sending('PUT', 'Patient/b')]),
  ],
  [
    'Bundle.entry[0].request.url',
    bundle('batch', [sending('PUT', 'Patient?name=a')]),
    bundle('batch', [sending('POST', 'Group')]),
  ],
  [
    'Bundle.entry[0].resource',
    bundle('batch', [{ request: { method: 'GET', url: 'Patient' } }]),
    bundle('batch', [{ request: { method: 'POST', url: 'Patient' } }]),
  ],
  [
    'Bundle.entry[1].request',
    ...['batch', 'transaction'].map((type) => bundle(type, [sending('PUT', 'Patient/a'), sending('PUT', 'Patient/a')])),
  ],
  [
    'Bundle.entry[0].response.status',
    ...['200 OK', 'OK'].map((status) => bundle('batch-response', [{ response: { status } }])),
  ],
  ['Bundle.total', ...[2, 1].map((total) => bundle('searchset', matches, { total }))],
  ['Bundle.link[1]', links('self', 'next'), links('next', 'next')],
  [
    'Observation.code.coding[0].system',
    ...[urlOf('s'), 'loinc'].map((system) => observation({ code: concept('a', system) })),
  ],
  [
    'Observation.code.coding[0].system',
    ...[GENDER, 'http://hl7.org/fhir/ValueSet/administrative-gender'].map((system) =>
      observation({ code: concept('male', system) }),
    ),
  ],
  ['Observation.code.coding[0].code', ...['male', 'man'].map((code) => observation({ code: concept(code, GENDER) }))],
  [
    'Patient.meta.profile[0]',
    ...[urlOf('p'), 'StructureDefinition/p'].map((url) => patient({ meta: { profile: [url] } })),
  ],
  ['Patient.identifier[0].system', ...['urn:oid:1.2.3', 'mrn'].map((system) => patient({ identifier: [{ system }] }))],
  [
    'Patient.identifier[0].value',
    ...[`${UUID}0`, '1234'].map((value) => patient({ identifier: [{ system: 'urn:ietf:rfc:3986', value }] })),
  ],
  [
    'Patient.link[0].other.reference',
    ...[`${UUID}0`, 'urn:uuid:1234'].map((reference) => patient({ link: [{ type: 'refer', other: { reference } }] })),
  ],
  [
    'Observation.subject.type',
    ...['Patient', 'Group'].map((type) => observation({ subject: { reference: 'Patient/1', type } })),
  ],
  ['Patient.name[0].text', ...[0, 1].map((more) => patient({ name: [{ text: 'a'.repeat(2 ** 20 + more) }] }))],
  ['Patient.photo[0].size', photo({ size: 3 }), photo({ size: 4 })],
  ['Patient.photo[0].hash', photo({ hash: 'PAG9uybzWLqyfyZ5JKosmgP8/bg=' }), photo({ hash: 'QUJD' })],
  [
    'Patient.gender',
    ...['b', 'a'].map((id) => patient({ name: [{ id: 'a', text: 'A' }], gender: 'male', _gender: { id } })),
  ],
  ['Observation.value.ofType(Range)', ranged('kg'), ranged('g')],
  ['Observation.value.ofType(SampledData).data', sampled('1 -2.5 E U'), sampled('1,2')],
  [
    'Questionnaire.item[1]',
    questionnaire({ enableWhen: [when, when], enableBehavior: 'all' }),
    questionnaire({ enableWhen: [when, when] }),
  ],
  ['CodeSystem.url', codeSystem({ url: urlOf('s') }), codeSystem({ url: 'CodeSystem/s' })],
  ['CodeSystem.count', codeSystem({ count: 1 }), codeSystem({ count: 2 })],
  [
    'CodeSystem.content',
    ...['supplement', 'complete'].map((content) =>
      codeSystem({ content, supplements: GENDER, concept: [{ code: 'male' }] }),
    ),
  ],
  ['CodeSystem.concept[0].property[0]', typedProperty({ valueBoolean: true }), typedProperty({ valueString: 'A' })],
  ['ValueSet.compose.include[0].system', including({ system: GENDER }), including({ system: 'gender' })],
  [
    'ValueSet.compose.include[0].concept[0].code',
    ...['male', 'man'].map((code) => including({ system: GENDER, concept: [{ code }] })),
  ],
  ['ConceptMap.group[0].element[0].code', mapping('male'), mapping('man')],
  [
    'SearchParameter.expression',
    parameter({ expression: 'Patient.name' }),
    parameter({ expression: 'Patient.name.where(' }),
  ],
  ['Patient.extension[0].url', ...[urlOf('e'), 'e'].map((url) => patient({ extension: [{ url, valueString: 'A' }] }))],
  ['Bundle.entry[0].search.score', ...[0.5, 7].map(scored)],
  ['Bundle.entry[0].resource', changed(patient({ id: 'a' })), changed(undefined)],
  ['NamingSystem.uniqueId[0].value', naming('oid', '2.16.840'), naming('oid', 'http://example.org')],
  ['NamingSystem.uniqueId[0].value', naming('uri', 'urn:oid:2.16.840'), naming('uri', '2.16.840')],
  ['OperationDefinition.parameter[0].max', taking('*'), taking('many')],
  ['OperationDefinition.parameter[0].max', taking('2'), taking('1')],
  ['CapabilityStatement.rest[0].resource[0].type', serving('Observation'), serving('Patient')],
  [
    'StructureDefinition.differential.element[0].fixed.ofType(string)',
    ...[{ fixedBoolean: true }, { fixedString: 'true' }].map((fixed) =>
      profile('Patient', { active: { type: [{ code: 'boolean' }], ...fixed } }),
    ),
  ],
  ['SearchParameter.component', parameter({}), parameter({ type: 'composite' })],
  [
    'StructureDefinition.differential.element[0]',
    profile('Patient', { gender: { min: 1 } }),
    profile('Patient', { sex: { min: 1 } }),
  ],
])('%s (%#)', async (place, good, bad) => {
  expect(await errors(good)).toEqual([]);
  expect(await errors(bad)).toEqual([place]);
  expect(findFaults(bad), 'a write is not refused').toEqual([]);
});

test('what is doubtful but allowed is a warning', async () => {
  const path = 'Library.dataRequirement[0].codeFilter[0].path';
  expect(await warnings(requiring('medication.resolve().code'))).not.toContain(path);
  expect(await warnings(requiring('code.first()'))).toContain(path);
  expect(await warnings(questionnaire({ enableWhen: [{ ...when, question: 'z' }] }))).toEqual([
    'Questionnaire.item[1].enableWhen[0].question',
  ]);
  expect(
    await warnings(bundle('collection', [{ resource: observation({ subject: { reference: `${UUID}0` } }) }])),
  ).toEqual(['Bundle.entry[0].fullUrl', 'Bundle.entry[0].resource.subject']);
});

test("a document's relative reference needs a base, or a fullUrl that ends in its id", async () => {
  const document = authoredBy('b');
  expect(await errors(document)).toEqual(['Bundle.entry[0].resource.author[1]']);
  document.entry[0].resource.id = 'c';
  document.entry[0].fullUrl = urlOf('Composition/c');
  document.entry[2].fullUrl = urlOf('Patient/b');
  expect(await errors(document)).toEqual([]);
});

test('a loaded code system says how its codes may be used', async () => {
  const checker = validator(
    codeSystem({ url: urlOf('versioned'), version: '1', versionNeeded: true }),
    codeSystem({ url: urlOf('supplement'), content: 'supplement', supplements: urlOf('versioned') }),
    codeSystem({ url: urlOf('filtered'), filter: [{ code: 'concept', operator: ['in'], value: 'A' }] }),
  );
  const coded = (name, more = {}) => observation({ code: { coding: [{ system: urlOf(name), code: 'a', ...more }] } });
  expect(
    await errorsOfEach(checker, coded('versioned', { version: '1' }), coded('versioned'), coded('supplement')),
  ).toEqual([[], ['Observation.code.coding[0].version'], ['Observation.code.coding[0].system']]);
  const filtered = ['in', 'descendent-of', 'regex'].map((op) => filtering(op, 'a', urlOf('filtered')));
  expect(await errorsOfEach(checker, ...filtered, filtering('regex', '1', 'http://snomed.info/sct'))).toEqual([
    [],
    [],
    ['ValueSet.compose.include[0].filter[0].op'],
    [],
  ]);
});

const expanded = (content) => ({
  resourceType: 'ValueSet',
  status: 'draft',
  expansion: { identifier: `${UUID}0`, timestamp: '2020', contains: [{ system: GENDER, code: 'male' }], ...content },
});
const querying = (parameter) => ({
  ...taking('*'),
  kind: 'query',
  parameter: [{ name: 'a', min: 0, max: '1', ...parameter }],
});
const firstOf = (resource, type = 'document') => bundle(type, [{ fullUrl: `${UUID}0`, resource }]);
const composed = (lastUpdated) => firstOf({ ...documentOf('a').entry[0].resource, meta: { lastUpdated } });
const absent = { extension: [{ url: `${CORE}data-absent-reason`, valueCode: 'unknown' }] };

test.each([
  [
    'Observation.subject.reference',
    ...['Patient/a', 'Patent/a'].map((reference) => observation({ subject: { reference } })),
  ],
  ['Patient.gender', patient({ gender: 'male', _gender: absent }), patient({ _gender: absent })],
  ['Patient.text.div', narrated('<img src="a.png"/>'), narrated('<img alt="" src="#a"/>')],
  ['ValueSet.expansion.identifier', expanded({}), expanded({ identifier: undefined })],
  ['ValueSet.expansion.offset', expanded({ total: 4, offset: 0 }), expanded({ total: 4 })],
  [
    'ConceptMap.group[0].element[0].code',
    ...['administrative-gender', 'name-use'].map((id) => ({
      ...mapping('male'),
      sourceUri: `http://hl7.org/fhir/ValueSet/${id}`,
    })),
  ],
  [
    'OperationDefinition.parameter[0].searchType',
    ...['token', undefined].map((searchType) => querying({ use: 'in', type: 'string', searchType })),
  ],
  ['OperationDefinition.parameter[0].type', ...['Bundle', 'string'].map((type) => querying({ use: 'out', type }))],
  ['Bundle.entry[0].resource.meta.lastUpdated', composed('2021-01-01T00:00:00Z'), composed('2019-01-01T00:00:00Z')],
  [
    'Bundle.entry[0].resource.id',
    ...['a', undefined].map((id) => firstOf({ resourceType: 'MessageHeader', id }, 'message')),
  ],
  ['Bundle.entry[0].fullUrl', firstOf(patient(), 'history'), changed(patient({ id: 'a' }))],
])('a warning at %s (%#)', async (place, good, bad) => {
  expect(await warnings(good)).not.toContain(place);
  expect(await warnings(bad)).toContain(place);
});

test('values of the wrong shape are faults of structure, and nothing throws', async () => {
  const junk = [null, 1, 'a', true, [], [[]], [null], {}, [{}], { url: 1, extension: 'a', reference: [] }];
  const keys = [
    'meta',
    'contained',
    'extension',
    'entry',
    'text',
    'subject',
    '_status',
    'differential',
    'concept',
    'item',
    'url',
    'id',
  ];
  for (const base of [observation(), bundle('document'), profile('Patient', {}), codeSystem({}), questionnaire({})]) {
    for (const key of keys) {
      for (const value of junk.filter((each) => each !== 'a'))
        expect(await errors({ ...base, [key]: value })).not.toEqual([]);
    }
  }
});
