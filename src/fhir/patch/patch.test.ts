import { describe, expect, test } from 'vitest';
import { parseJson, stringifyJson } from '../json.ts';
import { applyPatch } from './patch.ts';

const patient = (content) => ({ resourceType: 'Patient', id: '1', ...content });
const jsonPatch = (resource, ...operations) => applyPatch(resource, { format: 'json-patch', operations });
const fhirPathPatch = (resource, ...parameter) =>
  applyPatch(resource, { format: 'fhirpath', parameters: { resourceType: 'Parameters', parameter } });

function operation(type, path, { value, name, ...indexes } = {}) {
  const part = [
    { name: 'type', valueCode: type },
    { name: 'path', valueString: path },
    ...(name ? [{ name: 'name', valueString: name }] : []),
    ...(value ? [{ name: 'value', ...value }] : []),
    ...Object.entries(indexes).map(([name, valueInteger]) => ({ name, valueInteger })),
  ];
  return { name: 'operation', part };
}

const names = (...given) => ({ name: [{ given }] });
const extension = [{ url: 'http://example.org/e', valueBoolean: true }];

describe('JSON Patch', () => {
  test.each([
    [{ op: 'add', path: '/name/0/given/1', value: 'X' }, names('A', 'X', 'B')],
    [{ op: 'add', path: '/name/0/given/-', value: 'X' }, names('A', 'B', 'X')],
    [{ op: 'remove', path: '/name/0/given/0' }, names('B')],
    [{ op: 'replace', path: '/name/0/given/1', value: 'X' }, names('A', 'X')],
    [{ op: 'move', from: '/name/0/given/0', path: '/name/0/given/1' }, names('B', 'A')],
    [{ op: 'copy', from: '/name/0/given/0', path: '/name/0/given/-' }, names('A', 'B', 'A')],
    [{ op: 'test', path: '/name/0', value: { given: ['A', 'B'] } }, names('A', 'B')],
    [
      { op: 'add', path: '/a~1b~01', value: 1 },
      { ...names('A', 'B'), 'a/b~1': 1 },
    ],
    [{ op: 'replace', path: '', value: patient({}) }, {}],
  ])('%j', async (step, expected) => {
    const original = patient(names('A', 'B'));
    expect(await jsonPatch(original, step)).toEqual(patient(expected));
    expect(original).toEqual(patient(names('A', 'B')));
  });

  test.each([
    [{ op: 'test', path: '/name/0/given', value: ['B', 'A'] }, 422],
    [{ op: 'remove', path: '/gender' }, 422],
    [{ op: 'replace', path: '/name/0/given/01', value: 'X' }, 422],
    [{ op: 'add', path: '/name/2', value: {} }, 422],
    [{ op: 'add', path: '/constructor/prototype/a', value: 1 }, 422],
    [{ op: 'add', path: '/__proto__', value: {} }, 400],
    [{ op: 'add', path: 'gender', value: 'male' }, 400],
    [{ op: 'add', path: '/gender' }, 400],
    [{ op: 'move', from: '/name', path: '/name/0' }, 400],
    [{ op: 'merge', path: '' }, 400],
    [{ op: 'replace', path: '/id', value: '2' }, 400],
    [{ op: 'remove', path: '' }, 400],
  ])('%j is refused', async (step, status) => {
    await expect(jsonPatch(patient(names('A', 'B')), step)).rejects.toMatchObject({ status });
  });

  test('a patch cannot double or deepen a resource without end', async () => {
    const double = { op: 'copy', from: '/name', path: '/name/-' };
    const large = patient(names('A'.repeat(1e5)));
    await expect(jsonPatch(large, ...Array(60).fill(double))).rejects.toThrow('at most 16 MB');
    const deepen = [
      { op: 'add', path: '/b', value: {} },
      { op: 'move', from: '/a', path: '/b/a' },
      { op: 'move', from: '/b', path: '/a' },
    ];
    await expect(jsonPatch(patient({ a: 1 }), ...Array(1100).fill(deepen).flat())).rejects.toThrow('1000 levels');
  });
});

describe('FHIRPath Patch', () => {
  const X = { value: { valueString: 'X' } };
  const contained = (name) => ({
    contained: [{ resourceType: 'Organization', id: 'o', name }],
    managingOrganization: { reference: '#o' },
  });

  test.each([
    [
      'add sets a primitive',
      {},
      ['add', 'Patient', { name: 'birthDate', value: { valueDate: '2000' } }],
      { birthDate: '2000' },
    ],
    ['add appends to a list', names('A'), ['add', 'Patient.name', { name: 'given', ...X }], names('A', 'X')],
    [
      'add picks the type of a choice',
      {},
      ['add', 'Patient', { name: 'deceased', value: { valueBoolean: true } }],
      { deceasedBoolean: true },
    ],
    [
      'add builds a backbone element from parts',
      {},
      ['add', 'Patient', { name: 'contact', value: { part: [{ name: 'gender', valueCode: 'male' }] } }],
      { contact: [{ gender: 'male' }] },
    ],
    [
      'add reaches the extensions of a primitive',
      names('A', 'B'),
      [
        'add',
        'Patient.name.given[1]',
        {
          name: 'extension',
          value: {
            part: [
              { name: 'url', valueUri: extension[0].url },
              { name: 'value', valueBoolean: true },
            ],
          },
        },
      ],
      { name: [{ given: ['A', 'B'], _given: [null, { extension }] }] },
    ],
    ['insert', names('A', 'B'), ['insert', 'Patient.name.given', { index: 1, ...X }], names('A', 'X', 'B')],
    ['delete', names('A', 'B'), ['delete', "Patient.name.given.where($this = 'A')"], names('B')],
    ['delete takes emptied parents too', names('A'), ['delete', 'name.given'], {}],
    [
      'delete finds an extension by its url',
      { gender: 'male', _gender: { extension } },
      ['delete', `Patient.gender.extension('${extension[0].url}')`],
      { gender: 'male' },
    ],
    ['delete with no match does nothing', names('A'), ['delete', 'Patient.gender'], names('A')],
    ['replace', names('A', 'B'), ['replace', 'Patient.name.given.last()', X], names('A', 'X')],
    [
      'replace changes the type of a choice',
      { deceasedBoolean: true },
      ['replace', 'Patient.deceased', { value: { valueDateTime: '2020' } }],
      { deceasedDateTime: '2020' },
    ],
    [
      'resolve() reaches a contained resource',
      contained('A'),
      ['replace', 'Patient.managingOrganization.resolve().name', X],
      contained('X'),
    ],
    [
      'move keeps extensions aligned',
      { name: [{ given: ['A', 'B'], _given: [{ extension }, null] }] },
      ['move', 'Patient.name.given', { source: 0, destination: 1 }],
      { name: [{ given: ['B', 'A'], _given: [null, { extension }] }] },
    ],
  ])('%s', async (_, before, step, after) => {
    expect(await fhirPathPatch(patient(before), operation(...step))).toStrictEqual(patient(after));
  });

  test.each([
    [['replace', 'Patient.gender', X], 422],
    [['delete', 'Patient.name.given'], 422],
    [['add', 'Patient', { name: 'nmae', ...X }], 422],
    [['add', 'Patient', { name: 'active', value: { valueBoolean: false } }], 422],
    [['add', 'Patient', { name: 'deceased', ...X }], 422],
    [['insert', 'Patient.name.given', { index: 3, ...X }], 422],
    [['insert', 'Patient.name.given.first()', { index: 0, ...X }], 422],
    [['replace', 'Patient.managingOrganization.resolve().name', X], 422],
    [['replace', 'Patient.constructor', X], 422],
    [['replace', 'Patient.name.(', X], 400],
    [['replace', '1 + 1', X], 400],
    [['replace', 'Patient.active'], 400],
    [['upsert', 'Patient.active', X], 400],
  ])('%j is refused', async (step, status) => {
    const resource = patient({
      ...names('A', 'B'),
      active: true,
      managingOrganization: { reference: 'Organization/1' },
    });
    await expect(fhirPathPatch(resource, operation(...step))).rejects.toMatchObject({ status });
  });

  test('operations run in order, and a failure says which it was', async () => {
    const steps = [operation('delete', 'Patient.name'), operation('replace', 'Patient.name.given', X)];
    await expect(fhirPathPatch(patient(names('A')), ...steps)).rejects.toThrow('Patch operation 2 of 2');
  });

  test('a path that builds a list too long for V8 is refused', async () => {
    const huge = operation('delete', `'aaaaaaaa'${'.select($this + $this)'.repeat(24)}.toChars()`);
    await expect(fhirPathPatch(patient({}), huge)).rejects.toMatchObject({ status: 422 });
  });

  test('a path that never ends is stopped, and holds up nothing but other patches', async () => {
    const endless = operation('delete', `Patient.where('${'a'.repeat(60)}!'.matches('^(a+)+$'))`);
    let turns = 0;
    const counting = setInterval(() => turns++, 1);
    const stopped = fhirPathPatch(patient({}), endless);
    const next = fhirPathPatch(patient({ active: true }), operation('delete', 'active'));
    await expect(stopped).rejects.toMatchObject({ status: 422, issues: [{ code: 'too-costly' }] });
    clearInterval(counting);
    expect(turns).toBeGreaterThan(20);
    expect(await next).toEqual(patient({}));
  });
});

test('a long JSON Patch gives the same results and refusals as a short one', async () => {
  const adding = Array(200).fill({ op: 'add', path: '/list/-', value: parseJson('1.50') });
  const { list } = await jsonPatch(patient({ list: [] }), ...adding);
  expect(stringifyJson(list)).toBe(`[${Array(200).fill('1.50')}]`);
  await expect(jsonPatch(patient({}), ...adding)).rejects.toMatchObject({ status: 422 });
});

test('decimals survive both kinds of patch, touched or not', async () => {
  const text = (low) => `{"resourceType":"Observation","valueRange":{"low":{"value":${low}},"high":{"value":2.50}}}`;
  const value = parseJson('0.010');
  const check = { op: 'test', path: '/valueRange/high/value', value: 2.5 };
  const byPointer = jsonPatch(parseJson(text('1.0')), check, { op: 'replace', path: '/valueRange/low/value', value });
  const step = operation('replace', 'value.where(high.value > 2).low.value', { value: { valueDecimal: value } });
  expect(stringifyJson(await byPointer)).toBe(text('0.010'));
  expect(stringifyJson(await fhirPathPatch(parseJson(text('1.0')), step))).toBe(text('0.010'));
});
