import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { renderResponse } from '../../../src/fhir/render.ts';
import { runSearch } from '../../../src/store/search/index.ts';
import { ENGINES } from '../../support/database.ts';
import { BASE, parse, searchable } from './harness.ts';

const FAMILIES = ['"quoted", \\', 'Zoë', 'a\tb', '山田', '😀'.repeat(900), 'plain'];
const NUMBERS = [-1.7e308, -5e-324, 0.3, 0.1 + 0.2, 1 / 3, 0.3333333333333334, 2 ** 53 + 2, 1e300];

describe.each(ENGINES)('pages as bytes on %s', (engine) => {
  let world;
  beforeAll(async () => {
    world = await searchable(engine, [
      ...FAMILIES.map((family, at) => ({ resourceType: 'Patient', id: `p${at}`, name: [{ family }] })),
      ...NUMBERS.map((value, at) => ({ resourceType: 'Observation', id: `o${at}`, valueQuantity: { value } })),
    ]);
  });
  afterAll(() => world.close());

  test.each([
    ['with the first statement', 2 ** 20],
    ['partly with a second one', 30_000],
  ])('hold each stored text whole when it comes %s', async (_, pageBytes) => {
    const search = parse('Patient?_count=20');
    const page = await runSearch({ ...world.context, pageBytes }, search);
    const { body } = renderResponse({ kind: 'search', search }, page, { mediaType: 'application/fhir+json' }, BASE);
    const stored = await world.stored('Patient');
    expect(JSON.parse(body).entry.map(({ resource }) => resource)).toEqual(stored);
    expect(page.matches.map(({ json }) => JSON.parse(json))).toEqual(stored);
  });

  test('keep every digit of a number in the cursor', async () => {
    const ids = NUMBERS.map((_, at) => `o${at}`);
    expect(await world.ids('Observation?_sort=value-quantity&_count=1')).toEqual(ids);
    expect(await world.ids('Observation?_sort=-value-quantity&_count=1')).toEqual(ids.toReversed());
  });

  test('keep every character of a text in the cursor', async () => {
    const whole = await world.ids('Patient?_sort=family');
    expect(whole).toHaveLength(FAMILIES.length);
    expect(await world.ids('Patient?_sort=family&_count=1')).toEqual(whole);
  });
});
