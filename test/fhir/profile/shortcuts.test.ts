// What the validator leaves out, because of an element's keys or because it checks a write, changes no result.
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { findProfileErrors, validateResource } from '../../../src/fhir/profile/index.ts';
import { createCanonicals } from '../../../src/fhir/terminology/canonicals.ts';
import { compile } from '../../../src/fhir/validate/expression/compile.ts';
import { foresee } from '../../../src/fhir/validate/expression/foresee.ts';
import { Node } from '../../../src/fhir/validate/node.ts';
import { readPackage, readPackageFiles } from '../../../src/guides/package.ts';
import { corpus } from '../../support/needs.ts';
import {
  bound,
  claiming,
  concept,
  LOINC,
  listing,
  observation,
  profile,
  targets,
  validator,
  valueSet,
} from './support.ts';

const folder = corpus('packages');
const isEnforced = () => true;

test.each([
  ['dataAbsentReason.empty() or value.empty()', { valueString: 'a' }, true],
  ['dataAbsentReason.empty() or value.empty()', { valueString: 'a', dataAbsentReason: { text: 'b' } }, false],
  ['value is Quantity', { valueQuantity: { value: 1 } }, true],
  ["issued > '2020'", {}, null],
  ["status = 'final'", {}, undefined],
  ['code.text.exists()', {}, undefined],
  ['note.count() = 1', { note: [{ text: 'a' }] }, undefined],
  ['%resource.code.exists()', {}, undefined],
  ['value.exists()', { valueString: null }, undefined],
  ['value.count() = 1', { valueString: ['a', 'b'] }, undefined],
  ['value.count() = 1', { valueString: 'a', valueBoolean: true }, undefined],
])('the keys alone tell the result of %s on %j: %s', (expression, content, result) => {
  expect(foresee(compile(expression), Node.of(observation(content)).layout())).toBe(result);
});

test('layouts are shared, and are forgotten when there are too many', () => {
  const layoutOf = (keys) => Node.of(observation(Object.fromEntries(keys.map((key) => [key, 'a'])))).layout();
  const keys = ['id', 'language', 'issued', 'implicitRules', 'valueString', 'effectiveInstant', 'method', 'subject'];
  const first = layoutOf(keys);
  expect(layoutOf(keys)).toBe(first);
  for (const order of fc.sample(fc.shuffledSubarray(keys, { minLength: 8 }), { seed: 19, numRuns: 4000 })) {
    expect(layoutOf(order).slots.map(({ key }) => key)).toEqual(['status', 'code', ...order]);
  }
  expect(layoutOf(keys)).not.toBe(first);
});

test('a refused write names the same nearest profile as $validate, which counts warnings', async () => {
  const { definitions, issues } = validator(
    valueSet('codes', listing(LOINC, '1')),
    profile('Observation', { issued: { min: 1 }, code: bound('extensible', 'codes') }, { name: 'Far' }),
    profile('Observation', { method: { min: 1 } }, { name: 'Near' }),
    profile('Observation', { hasMember: targets('Far', 'Near') }),
  );
  const contained = [observation({ id: 'a', code: concept('2') })];
  const resource = claiming('Main', observation({ contained, hasMember: [{ reference: '#a' }] }));
  const errors = await findProfileErrors(resource, { definitions, isEnforced });
  expect(errors).toEqual(await issues(resource));
  expect(errors[0].diagnostics).toContain('method is required');
});

/** A copy that means the same, but in which each object has a key without a value, so that its keys prove nothing. */
function veiled(value) {
  if (Array.isArray(value)) return value.map(veiled);
  if (typeof value !== 'object' || value === null) return value;
  const entries = Object.entries(value).map(([key, each]) => [key, veiled(each)]);
  return { id: undefined, extension: undefined, ...Object.fromEntries(entries) };
}

const placesIn = (value) =>
  typeof value === 'object' && value !== null
    ? Object.keys(value).flatMap((key) => (key === 'resourceType' ? [] : [[value, key], ...placesIn(value[key])]))
    : [];

const ABSENT = { url: 'http://hl7.org/fhir/StructureDefinition/data-absent-reason', valueCode: 'unknown' };
const CHANGES = [
  (holder, key) => delete holder[key],
  (holder, key) => Object.assign(holder, { [key]: typeof holder[key] === 'string' ? 'other' : null }),
  (holder, key) => Object.assign(holder, { [key]: [holder[key], holder[key]].flat() }),
  (holder, key) => Object.assign(holder, { [key]: [] }),
  (holder, key) => Object.assign(holder, { [`_${key}`]: { extension: [{ ...ABSENT, valueString: 'a' }] } }),
  (holder) => Object.assign(holder, { extension: [{ url: ABSENT.url }] }),
  (holder) => Object.assign(holder, { dataAbsentReason: { text: 'a' }, comparator: '<', end: '1900' }),
];

test.skipIf(!folder)(
  "US Core's examples, changed at random, have the same issues with and without shortcuts",
  { timeout: 60_000 },
  async () => {
    const archive = join(folder, 'hl7.fhir.us.core-6.1.0.tgz');
    const definitions = createCanonicals([await readPackage(archive)]);
    const examples = [...(await readPackageFiles(archive))]
      .filter(([path, bytes]) => /^example\/[^.]/.test(path) && bytes.length < 20_000)
      .map(([, bytes]) => JSON.parse(new TextDecoder().decode(bytes)));
    const listed = (issues) => issues.map(({ severity, diagnostics }) => `${severity} ${diagnostics}`).sort();
    const change = fc.tuple(fc.constantFrom(...CHANGES), fc.noBias(fc.nat()));
    let refused = 0;
    const property = fc.asyncProperty(
      fc.noBias(fc.nat()),
      fc.array(change, { maxLength: 3 }),
      async (pick, changes) => {
        const resource = structuredClone(examples[pick % examples.length]);
        const places = placesIn(resource);
        for (const [apply, at] of changes) apply(...places[at % places.length]);
        const errors = listed(await findProfileErrors(resource, { definitions, isEnforced }));
        expect(errors).toEqual(listed(await findProfileErrors(veiled(resource), { definitions, isEnforced })));
        expect(listed(await validateResource(resource, { definitions }))).toEqual(expect.arrayContaining(errors));
        if (errors.length > 0) refused++;
      },
    );
    await fc.assert(property, { seed: 19, numRuns: 1000, endOnFailure: true });
    expect(refused).toBeGreaterThan(100);
  },
);
