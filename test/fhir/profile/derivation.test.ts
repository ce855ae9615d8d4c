// What $validate finds in a StructureDefinition, beyond the invariants.
import { expect, test } from 'vitest';
import { bound, by, CORE, profile, targets, urlOf, validator } from './support.ts';

const parent = profile(
  'Observation',
  {
    identifier: by('value', 'system', { ordered: true, rules: 'openAtEnd' }),
    status: { fixedCode: 'final', mustSupport: true },
    category: { max: '2', ...by('pattern', '$this') },
    subject: targets(`${CORE}Patient`),
  },
  { name: 'Parent' },
);
const { errors, warnings } = validator(parent);
const child = (elements) => profile('Observation', elements, { baseDefinition: urlOf('Parent') });
const DIFFERENTIAL = 'StructureDefinition.differential.element';
const ranged = (name) => ({ 'referenceRange.low': { type: [{ code: 'Quantity', profile: [CORE + name] }] } });

test.each([
  ['[1]', { status: {}, code: {} }, { code: {}, status: {} }],
  [
    '[2]',
    { 'category:a.text': {}, 'category:b.coding': {}, 'category:b.text': {} },
    { 'category:a.text': {}, 'category:b.text': {}, 'category:b.coding': {} },
  ],
  ['[0].mustSupport', { code: { mustSupport: false } }, { status: { mustSupport: false } }],
  ['[0].isModifier', { status: { isModifier: true, isModifierReason: 'A' } }, { status: { isModifier: false } }],
  ['[0]', { status: { fixedCode: 'final' } }, { status: { fixedCode: 'amended' } }],
  ['[0].slicing', { identifier: by('value', 'system', { rules: 'closed' }) }, { identifier: by('value', 'system') }],
  ['[0].slicing', { category: by('pattern', '$this', { ordered: true }) }, { category: by('value', 'text') }],
  [
    '[0].slicing',
    { identifier: by('value', 'system', { rules: 'closed', ordered: true }) },
    { identifier: by('value', 'system', { rules: 'closed', ordered: false }) },
  ],
  ['[0].max', { 'category:a': { max: '2' } }, { 'category:a': { max: '3' } }],
  ['[1].min', ...[1, 2].map((min) => ({ 'category:a': { min: 1 }, 'category:b': { min } }))],
  [
    '[1].sliceName',
    ...['closed', 'open'].map((rules) => ({ note: by('value', 'text', { rules }), 'note:@default': {} })),
  ],
  ['[0].type[0].profile[0]', ranged('SimpleQuantity'), ranged('Period')],
  ['[0].type[0].targetProfile[0]', { subject: targets(`${CORE}Patient`) }, { subject: targets(`${CORE}Group`) }],
])('a profile only narrows its parent: element%s (%#)', async (place, good, bad) => {
  expect(await errors(child(good))).toEqual([]);
  expect(await errors(child(bad))).toEqual([DIFFERENTIAL + place]);
});

test('several slices need a slicing, but for extensions and the types of a choice', async () => {
  expect(await errors(child({ 'extension:a': {}, 'extension:b': {}, valueString: {}, valueBoolean: {} }))).toEqual([]);
  expect(await errors(child({ 'note:a': {}, 'note:b': {} }))).toEqual([`${DIFFERENTIAL}[0]`, `${DIFFERENTIAL}[1]`]);
});

test('a weaker binding, and an id that does not follow its path, are warnings', async () => {
  expect(await warnings(child({ status: bound('required', 'v'), 'category:a': {} }))).toEqual([]);
  expect(await warnings(child({ status: bound('example', 'v'), code: { id: 'code' } }))).toEqual([
    `${DIFFERENTIAL}[0].binding.strength`,
    `${DIFFERENTIAL}[1].id`,
  ]);
});

test("a new type's choice ends in [x], and its elements imply no others", async () => {
  const model = (elements) =>
    profile(
      'Model',
      { '': {}, ...elements },
      { kind: 'logical', derivation: 'specialization', baseDefinition: `${CORE}Element` },
    );
  const either = { type: [{ code: 'string' }, { code: 'boolean' }] };
  expect(await errors(model({ 'a[x]': either }))).toEqual([]);
  expect(await errors(model({ a: either }))).toEqual([`${DIFFERENTIAL}[1].path`]);
  expect(await warnings(model({ a: {}, 'a.b': {}, 'c.d': {} }))).toEqual([
    `${DIFFERENTIAL}[3].path`,
    'StructureDefinition.type',
  ]);
});
