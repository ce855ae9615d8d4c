import { describe, expect, it } from 'vitest';
import { findFaults } from '../../fhir/validate/validate.ts';
import { generatePatients, sharedBundle, sharedResources, transactionBundle } from '../demo.entry.ts';

const UNTIL = Date.UTC(2026, 0, 1);
const records = [...generatePatients(25, { until: UNTIL })];
const all = records.flatMap((record) => record.resources);
const keyOf = ({ resourceType, id }) => `${resourceType}/${id}`;
const referencesIn = (value) => [...JSON.stringify(value).matchAll(/"reference":"([^"]+)"/g)].map(([, text]) => text);

describe('the record generator', () => {
  it('makes valid R4, with no id used twice', () => {
    expect([...sharedResources(), ...all].flatMap(findFaults)).toEqual([]);
    expect(new Set(all.map(keyOf)).size).toBe(all.length);
  });

  it('refers only to the record itself and the shared resources', () => {
    for (const { resources } of records) {
      const known = new Set([...sharedResources(), ...resources].map(keyOf));
      expect(referencesIn(resources).filter((reference) => !known.has(reference))).toEqual([]);
    }
  });

  it('gives every patient a past of visits, vital signs, results, conditions and medications', () => {
    for (const { resources } of records) {
      const count = (type, category?) =>
        resources.filter(
          (one) => one.resourceType === type && (!category || one.category[0].coding[0].code === category),
        ).length;
      expect(count('Encounter')).toBeGreaterThanOrEqual(10);
      expect(count('Observation', 'vital-signs')).toBeGreaterThan(70);
      expect(count('Observation', 'laboratory')).toBeGreaterThan(20);
      expect(count('Condition')).toBeGreaterThan(0);
      expect(count('MedicationRequest')).toBe(count('Condition'));
    }
    expect(all.filter((one) => one.resourceType === 'AllergyIntolerance').length).toBeGreaterThan(5);
    expect(all.filter((one) => Date.parse(one.effectiveDateTime ?? one.abatementDateTime) > UNTIL)).toEqual([]);
  });

  it('keeps measurements within what a living adult shows', () => {
    const limits = {
      '8480-6': [90, 190],
      '8462-4': [55, 115],
      '8867-4': [45, 135],
      '8310-5': [36, 39],
      '2708-6': [93, 100],
      '29463-7': [38, 145],
    };
    const parts = [...generatePatients(200)].flatMap(({ resources }) =>
      resources.flatMap((one) => one.component ?? one),
    );
    for (const [code, [low, high]] of Object.entries(limits)) {
      const values = parts.filter((part) => part.code?.coding[0].code === code).map((part) => part.valueQuantity.value);
      expect(values.length).toBeGreaterThan(2000);
      expect(values.filter((value) => !(value >= low && value <= high))).toEqual([]);
    }
  });

  it('makes a patient from its number and the seed alone, and only when it is asked for', () => {
    const [seventh] = generatePatients(Number.MAX_SAFE_INTEGER, { first: 7 });
    expect(seventh).toEqual(records[6]);
    const [reseeded] = generatePatients(1, { seed: 2 });
    expect(reseeded.patient.id).toBe('demo-1');
    expect(reseeded.patient.birthDate).not.toBe(records[0].patient.birthDate);
    const [later] = generatePatients(1, { until: Date.UTC(2031, 5, 9) });
    expect(later.resources.map(keyOf)).toEqual(records[0].resources.map(keyOf));
  });

  it('writes a record as a transaction with urn:uuid and conditional references', () => {
    const bundle = transactionBundle(records[0]);
    expect([bundle, sharedBundle()].flatMap(findFaults)).toEqual([]);
    const urns = new Set(bundle.entry.map((entry) => entry.fullUrl));
    expect(urns.size).toBe(records[0].resources.length);
    const others = new Set(referencesIn(bundle).filter((reference) => !urns.has(reference)));
    expect([...others].sort()).toEqual([
      'Organization?identifier=https://clinic.example/directory|demo-clinic',
      expect.stringMatching(/^Practitioner\?identifier=https:\/\/clinic.example\/directory\|demo-practitioner-\d$/),
    ]);
  });
});
