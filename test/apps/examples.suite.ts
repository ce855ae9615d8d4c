import { expect, test } from 'vitest';
import { bundle } from '../../src/apps/project/bundle.ts';
import { withCode } from '../../src/apps/project/manifest.ts';
import { about, loinc, observation, patient } from './support.ts';

const example = (name) => withCode(`examples/apps/${name}`, (file) => bundle(`examples/apps/${name}`, file, []));

export function exampleTests(world) {
  const found = async (query) => (await world.admin.get(query)).body.entry?.map(({ resource }) => resource);

  test('the risk score adds up age, sex and conditions', async () => {
    await world.install(await example('risk-score'));
    const person = await world.create(patient({ gender: 'female', birthDate: '1950-06-15' }));
    const code = { coding: [{ system: 'http://snomed.info/sct', code: '230690007' }] };
    await world.create({ resourceType: 'Condition', code, ...about(person) });
    const caller = await world.server.client('patient/*.rs', person.id);
    const scoreOn = async (date) => (await caller.get(`Patient/${person.id}/$risk-score?date=${date}`)).body.score;
    expect([await scoreOn('2015-06-14'), await scoreOn('2015-06-15'), await scoreOn('2025-06-15')]).toEqual([3, 4, 5]);
  });

  test('the blood-pressure alert flags a high systolic pressure once', async () => {
    const app = await world.install(await example('blood-pressure-alert'));
    const person = await world.create(patient());
    const part = (code, value) => ({ code: loinc(code), valueQuantity: { value } });
    const pressure = (systolic, diastolic) =>
      observation({
        code: loinc('85354-9'),
        component: [part('8480-6', systolic), part('8462-4', diastolic)],
        ...about(person),
      });
    await world.create(pressure(130, 150));
    const high = await world.create(pressure(165, 95));
    await world.admin.put(`Observation/${high.id}`, { ...high, status: 'amended' });
    await world.drained(app);
    expect(await found(`Flag?patient=${person.id}`)).toMatchObject([
      { code: { text: expect.stringContaining('165') } },
    ]);
  });

  test('the interaction check records an issue for a pair that interacts', async () => {
    const app = await world.install(await example('interaction-check'));
    const person = await world.create(patient());
    for (const text of ['Warfarin 5 mg', 'Metformin 500 mg', 'Aspirin 81 mg']) {
      const request = { status: 'active', intent: 'order', medicationCodeableConcept: { text }, ...about(person) };
      await world.create({ resourceType: 'MedicationRequest', ...request });
    }
    await world.drained(app);
    expect(await found(`DetectedIssue?patient=${person.id}`)).toMatchObject([
      { detail: expect.stringContaining('warfarin with aspirin') },
    ]);
  });
}
