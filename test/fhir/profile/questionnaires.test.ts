// A QuestionnaireResponse against its Questionnaire.
import { expect, test } from 'vitest';
import { CORE, listing, urlOf, validator, valueSet } from './support.ts';

const questionnaire = (item) => ({
  resourceType: 'Questionnaire',
  url: urlOf('Q'),
  version: '1',
  status: 'draft',
  item,
});
const response = (item, more = {}) => ({
  resourceType: 'QuestionnaireResponse',
  questionnaire: urlOf('Q'),
  status: 'completed',
  ...(item.length > 0 && { item }),
  ...more,
});
const answered = (linkId, ...answer) => ({ linkId, answer });
const having = (id, value) => ({ extension: [{ url: CORE + id, ...value }] });
const coding = (code) => ({ valueCoding: { system: urlOf('s'), code } });
const mass = (value, code) => ({ valueQuantity: { value, system: 'http://unitsofmeasure.org', code } });
const [A, B, YES, NO] = [{ valueString: 'A' }, { valueString: 'BB' }, { valueBoolean: true }, { valueBoolean: false }];
const checker = (...items) => validator(questionnaire(items), valueSet('v', listing(urlOf('s'), 'a')));
const ITEM = 'QuestionnaireResponse.item';

test.each([
  [{ type: 'text' }, A, YES],
  [{ type: 'choice', answerOption: [coding('a')] }, coding('a'), coding('b')],
  [{ type: 'choice', answerOption: [A] }, A, B],
  [{ type: 'choice', answerValueSet: urlOf('v') }, coding('a'), coding('b')],
  [{ type: 'open-choice', answerValueSet: urlOf('v') }, B, YES],
  [{ type: 'string', maxLength: 1 }, A, B],
  [{ type: 'string', ...having('minLength', { valueInteger: 2 }) }, B, A],
  [{ type: 'string', ...having('regex', { valueString: 'B+' }) }, B, A],
  [{ type: 'date', ...having('minValue', { valueDate: '2020' }) }, { valueDate: '2021-01' }, { valueDate: '2019' }],
  [{ type: 'quantity', ...having('maxValue', mass(1, 'kg')) }, mass(900, 'g'), mass(3, '[lb_av]')],
  [
    { type: 'decimal', ...having('maxDecimalPlaces', { valueInteger: 1 }) },
    { valueDecimal: 1.5 },
    { valueDecimal: 1.25 },
  ],
  [
    { type: 'quantity', ...having('questionnaire-unitOption', { valueCoding: { code: 'g' } }) },
    mass(1, 'g'),
    mass(1, 'kg'),
  ],
  [
    {
      type: 'quantity',
      ...having('questionnaire-unitValueSet', { valueCanonical: 'http://hl7.org/fhir/ValueSet/ucum-bodyweight' }),
    },
    mass(1, 'g'),
    mass(1, 'm'),
  ],
  [
    { type: 'attachment', ...having('mimeType', { valueCode: 'image/png' }) },
    ...['image/png', 'image/gif'].map((contentType) => ({ valueAttachment: { contentType } })),
  ],
  [
    { type: 'attachment', ...having('maxSize', { valueDecimal: 3 }) },
    ...[3, 4].map((size) => ({ valueAttachment: { size } })),
  ],
  [
    { type: 'reference', ...having('questionnaire-referenceResource', { valueCode: 'Patient' }) },
    ...['Patient/a', 'Group/a'].map((reference) => ({ valueReference: { reference } })),
  ],
])('an answer suits its question (%#)', async (question, good, bad) => {
  const { errors } = checker({ linkId: 'a', ...question });
  expect(await errors(response([answered('a', good)]))).toEqual([]);
  expect(await errors(response([answered('a', bad)]))).toEqual([expect.stringContaining(`${ITEM}[0].answer[0].value`)]);
});

const inner = [{ linkId: 'b', type: 'string', required: true }];
const group = { linkId: 'a', item: [answered('b', A)] };
const occurs = (id) => ({ type: 'string', repeats: true, ...having(`questionnaire-${id}Occurs`, { valueInteger: 2 }) });
const exclusive = { ...A, ...having('questionnaire-optionExclusive', YES) };

test.each([
  ['[0].linkId', { type: 'group', item: inner }, [group], [answered('b', A)]],
  ['', { type: 'string', required: true }, [answered('a', A)], []],
  ['[0].item', { type: 'group', item: inner }, [], [{ linkId: 'a' }]],
  [
    '[0].answer[0].item',
    { type: 'string', item: inner },
    [answered('a', { ...A, item: group.item })],
    [answered('a', A)],
  ],
  ['[1]', { type: 'group', item: inner }, [group], [group, group]],
  ['[0].answer', { type: 'display' }, [{ linkId: 'a' }], [answered('a', A)]],
  ['[0].answer', { type: 'string' }, [answered('a', A)], [answered('a', A, B)]],
  ['[0].answer', occurs('max'), [answered('a', A, B)], [answered('a', A, B, A)]],
  ['[0].answer', occurs('min'), [answered('a', A, B)], [answered('a', A)]],
  [
    '[0].answer',
    { type: 'choice', repeats: true, answerOption: [exclusive, B] },
    [answered('a', A)],
    [answered('a', A, B)],
  ],
])('the items follow the questionnaire: item%s (%#)', async (place, question, good, bad) => {
  const { errors } = checker({ linkId: 'a', ...question });
  expect(await errors(response(good))).toEqual([]);
  expect(await errors(response(bad))).toEqual([ITEM + place]);
});

test('a required item may wait while the response is in progress', async () => {
  const { errors } = checker({ linkId: 'a', type: 'string', required: true });
  expect(await errors(response([], { status: 'in-progress' }))).toEqual([]);
});

test('enableWhen reads the same repetition of a group, and decides what may and must be answered', async () => {
  const enableWhen = [{ question: 'a', operator: '=', answerBoolean: true }];
  const item = [
    { linkId: 'a', type: 'boolean' },
    { linkId: 'b', type: 'string', required: true, enableWhen },
  ];
  const { errors } = checker({ linkId: 'g', type: 'group', repeats: true, item });
  const repetition = (first, ...more) => ({ linkId: 'g', item: [answered('a', first), ...more] });
  expect(await errors(response([repetition(YES, answered('b', A)), repetition(NO)]))).toEqual([]);
  expect(await errors(response([repetition(YES), repetition(NO, answered('b', A))]))).toEqual([
    `${ITEM}[0].item`,
    `${ITEM}[1].item[1]`,
  ]);
});

test.each([
  ['any', []],
  ['all', [`${ITEM}[1]`]],
])('enableBehavior %s', async (enableBehavior, places) => {
  const enableWhen = [
    { question: 'a', operator: '>', answerInteger: 5 },
    { question: 'a', operator: 'exists', answerBoolean: true },
  ];
  const { errors } = checker(
    { linkId: 'a', type: 'integer' },
    { linkId: 'b', type: 'string', enableWhen, enableBehavior },
  );
  expect(await errors(response([answered('a', { valueInteger: 5 }), answered('b', A)]))).toEqual(places);
});

test('the questionnaire may be contained or in the same Bundle, and one that is not at hand is a warning', async () => {
  const { errors, warnings } = validator();
  const form = { ...questionnaire([{ linkId: 'a', type: 'string' }]), id: 'q' };
  const stray = [answered('z', A)];
  expect(await errors(response(stray, { contained: [form], questionnaire: '#q' }))).toEqual([`${ITEM}[0].linkId`]);
  const bundled = (version) => ({
    resourceType: 'Bundle',
    type: 'collection',
    entry: [response(stray, { questionnaire: `${urlOf('Q')}|${version}` }), form].map((resource) => ({ resource })),
  });
  expect(await errors(bundled(1))).toEqual(['Bundle.entry[0].resource.item[0].linkId']);
  expect(await errors(bundled(2))).toEqual([]);
  expect(await warnings(response(stray))).toEqual(['QuestionnaireResponse.questionnaire']);
});

test('the work is bounded, and what is left out is a warning', async () => {
  const options = Array.from({ length: 1000 }, (_, at) => ({ valueInteger: at }));
  const { issues } = checker({ linkId: 'a', type: 'integer', repeats: true, answerOption: options });
  expect(await issues(response([answered('a', ...options)]))).toMatchObject([
    { severity: 'warning', code: 'incomplete' },
  ]);
});
