// Searches with thousands of candidates, which take other plans than the small ones of property.test.ts.
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { matches, matchesRestriction } from '../../../src/fhir/search/match.ts';
import { runSearch, wantedBy } from '../../../src/store/search/index.ts';
import { countMatches } from '../../../src/store/search/page.ts';
import { plan } from '../../../src/store/search/plan.ts';
import { ENGINES } from '../../support/database.ts';
import { guardOf, idsOf, parse, searchable } from './harness.ts';

const [PATIENTS, OBSERVATIONS] = [60, 3600];
const LONG_SYSTEM = `urn:${'s'.repeat(3000)}`;
const all = (length, make) => Array.from({ length }, (_, at) => make(at));
const day = (number) => new Date(Date.UTC(2010, 0, number)).toISOString().slice(0, 10);
const concept = (...codings) => ({ coding: codings.map(([system, code]) => ({ system, code })) });

const patient = (at) => ({ resourceType: 'Patient', id: `p${at}`, gender: at % 3 ? 'female' : 'male' });

/** Some hold a code twice, span years, have no date, or contain a patient or an Observation that no search may count. */
const observation = (at) => ({
  resourceType: 'Observation',
  id: `o${at}`,
  ...(at % 2 && { meta: { tag: [{ code: 'odd' }] } }),
  status: at < OBSERVATIONS / 2 ? 'final' : 'amended',
  category: [concept(['c', at % 5 < 2 ? 'lab' : 'vital']), ...(at % 7 ? [] : [concept(['c', 'vital'])])],
  code: concept([at % 50 ? 's' : LONG_SYSTEM, `c${at % 3}`], ...(at % 4 ? [] : [['t', `c${at % 3}`]])),
  subject: { reference: at % 90 === 1 ? '#inside' : `Patient/p${(at * 7) % PATIENTS}` },
  ...(at % 90 === 1 && { contained: [{ ...patient(1), id: 'inside' }] }),
  ...(at % 90 === 2 && {
    hasMember: [{ reference: '#inside' }],
    contained: [{ ...observation(at + 1), meta: undefined, id: 'inside' }],
  }),
  ...(at % 11 > 1 && { effectiveDateTime: at % 2 ? day(at >> 2) : `${day(at >> 2)}T10:00:00Z` }),
  ...(at % 11 === 1 && { effectivePeriod: { start: day(at >> 3), end: at % 2 ? day(at) : undefined } }),
  ...(at % 6 && {
    valueQuantity: { value: at % 100, unit: at % 4 ? 'kg' : 'g', ...(at % 13 === 0 && { comparator: '>' }) },
  }),
});

const CRITERIA = [
  ...['status=final', 'status=amended', 'status:not=final', 'category=lab', 'category=c|vital', 'category:not=lab'],
  ...['code=c0', 'code=s|c1', 'code=c0,c2', 'combo-code=c1', 'code=t|', '_tag=odd', 'value-quantity:missing=true'],
  ...['date=ge2011', 'date=gt2011-06-01T09:00:00Z', 'date=lt2011', 'date=ne2010', 'value-quantity=gt40'],
  ...['value-quantity=gt9999', 'value-quantity=ge60||kg', 'patient.gender=female', 'patient.gender=male'],
];
const query = fc.uniqueArray(fc.constantFrom(...CRITERIA), { minLength: 1, maxLength: 3 });
const rules = (...choices) => fc.constantFrom('all', 'all', ...choices);
const grant = fc.record({
  Observation: rules(['category=lab'], ['code=c1', 'status=final&date=ge2011'], ['category:not=lab']),
  Patient: rules(['gender=male'], ['_id=p1,p2,p3,p4']),
});

describe.each(ENGINES)('broad searches on %s', (engine) => {
  let world;
  let observations;
  let patients;
  beforeAll(async () => {
    const made = [...all(PATIENTS, patient), ...all(OBSERVATIONS, observation)];
    // Its tag is in the same index entries as the Observations' are.
    made.push({ resourceType: 'Basic', meta: { tag: [{ code: 'odd' }] } });
    world = await searchable(engine, JSON.parse(JSON.stringify(made)));
    await world.remove('Observation', 'o3');
    await world.remove('Patient', 'p2');
    observations = await world.stored('Observation');
    patients = new Map((await world.stored('Patient')).map((each) => [`Patient/${each.id}`, each]));
  }, 60_000);
  afterAll(() => world.close());

  const isVisible = (resource, guard) => matchesRestriction(resource, guard.visible(resource.resourceType));

  function testOf(criterion, guard) {
    const [, gender] = criterion.split('patient.gender=');
    const { criteria } = parse(`Observation?${criterion}`);
    if (!gender) return (each) => matches(each, criteria);
    return ({ subject, contained }) => {
      if (subject.reference === '#inside') return contained[0].gender === gender;
      const stored = patients.get(subject.reference);
      return stored !== undefined && isVisible(stored, guard) && stored.gender === gender;
    };
  }

  function matching(criteria, guard) {
    const tests = criteria.map((criterion) => testOf(criterion, guard));
    return observations.filter((each) => isVisible(each, guard) && tests.every((holds) => holds(each)));
  }

  const startOf = (each) => Date.parse(each.effectiveDateTime ?? each.effectivePeriod?.start);
  const ORDERS = {
    '': (found) => found,
    date: (found) => found.toSorted((a, b) => (startOf(a) || 9e15) - (startOf(b) || 9e15)),
    '-date': (found) => found.toReversed().sort((a, b) => (startOf(b) || 0) - (startOf(a) || 0)),
  };

  test('agree with the matcher on counts, totals and pages, under any grant', async () => {
    const agree = async (criteria, granted, order) => {
      const guard = guardOf(granted);
      const expected = idsOf(ORDERS[order](matching(criteria, guard)));
      const url = `Observation?${criteria.join('&')}&_sort=${order}`;
      expect((await world.page(`${url}&_summary=count`, guard)).total).toBe(expected.length);
      const first = await world.page(`${url}&_count=20`, guard);
      expect([first.total, idsOf(first.matches)]).toEqual([expected.length, expected.slice(0, 20)]);
      expect(await world.ids(`${url}&_count=700&_total=none`, guard)).toEqual(expected);
    };
    const orders = fc.constantFrom(...Object.keys(ORDERS));
    await fc.assert(fc.asyncProperty(query, grant, orders, agree), { seed: 1, numRuns: 40, endOnFailure: true });
  }, 120_000);

  test.each(CRITERIA)('count %s, alone and with another', async (criterion) => {
    for (const criteria of [[criterion], [criterion, 'category=lab']]) {
      const { total } = await world.page(`Observation?${criteria.join('&')}&_summary=count`);
      expect(total).toBe(matching(criteria, guardOf({}, 'all')).length);
    }
  });

  test('agree on _has', async () => {
    const agree = async ([criterion], granted) => {
      const guard = guardOf(granted);
      const named = new Set(matching([criterion], guard).map(({ subject }) => subject.reference));
      const expected = [...patients].filter(([name, each]) => named.has(name) && isVisible(each, guard));
      const url = `Patient?_has:Observation:patient:${criterion}&_summary=count`;
      expect((await world.page(url, guard)).total).toBe(expected.length);
    };
    await fc.assert(fc.asyncProperty(query, grant, agree), { seed: 2, numRuns: 20, endOnFailure: true });
  }, 60_000);

  test('count a chain to a contained resource, and none to a deleted one', async () => {
    const total = async (asked) => (await world.page(`Observation?${asked}&_summary=count`)).total;
    expect(await total('has-member:Observation.category=vital')).toBe(OBSERVATIONS / 90);
    expect(await total('patient._id=p2')).toBe(0);
  });

  test.each(['code=c0', 'code=c0,c2', 'status=final&category=vital', 'category:not=lab', 'date=ge2011', '_tag=odd'])(
    'a count of %s that has a limit stops there, or else is exact',
    async (asked) => {
      const found = await plan(world.context, {
        ...(await wantedBy(world.context, parse(`Observation?${asked}`))),
        sort: [],
      });
      const { length } = matching(asked.split('&'), guardOf({}, 'all'));
      for (const limit of [100, length, length + 1])
        expect(await countMatches(world.context, found, limit)).toBe(Math.min(limit, length));
    },
  );

  test('_revinclude finds more referrers than one quick statement takes', async () => {
    const { includes } = await world.page('Patient?gender=female&_revinclude=Observation:patient');
    const referring = observations.filter(({ subject }) => patients.get(subject.reference)?.gender === 'female');
    expect(idsOf(includes)).toEqual(idsOf(referring));
    expect(includes.length).toBeGreaterThan(2000);
  });

  test.each(['code=c0', 'code=c0,c2', 'category=vital&code=c1', 'code=c0&_sort=-date', 'date=ge2011&status=amended'])(
    'the count of %s reads no resource',
    async (asked) => {
      const statements = [];
      const record = (sql, params) => statements.push(sql) && world.db.all(sql, params);
      const reader = { engine, allOfPage: record, allSlow: record };
      await runSearch({ ...world.context, reader }, parse(`Observation?${asked}&_summary=count`));
      expect(statements.at(-1)).toContain(' as count');
      expect(statements.at(-1)).not.toContain('resource');
    },
  );
});
