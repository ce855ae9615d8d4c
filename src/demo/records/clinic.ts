import type { JsonObject } from '../../fhir/resource.ts';
import { hl7, type Identified, reference } from './elements.ts';

/** The identifier system of the clinic and its staff. Each one's identifier is its id. */
export const DIRECTORY_SYSTEM = 'https://clinic.example/directory';

const CLINIC_NAME = 'Hearthside Family Clinic';
const STAFF = [
  ['Imani', 'Okafor', 'female'],
  ['Tomas', 'Lindqvist', 'male'],
  ['Mei', 'Nakamura', 'female'],
] as const;

const listed = (resourceType: string, id: string, elements: JsonObject): Identified => ({
  resourceType,
  id,
  identifier: [{ system: DIRECTORY_SYSTEM, value: id }],
  active: true,
  ...elements,
});

const clinic = (): Identified =>
  listed('Organization', 'demo-clinic', {
    type: [hl7('organization-type', ['prov', 'Healthcare Provider'])],
    name: CLINIC_NAME,
  });

const practitioners = (): Identified[] =>
  STAFF.map(([given, family, gender], index) =>
    listed('Practitioner', `demo-practitioner-${index + 1}`, {
      name: [{ family, given: [given], prefix: ['Dr.'] }],
      gender,
    }),
  );

/** The Organization and Practitioners that every record refers to. Store them before any record. */
export const sharedResources = (): Identified[] => [clinic(), ...practitioners()];

export const clinicReference = (): JsonObject => reference(clinic(), CLINIC_NAME);

export const practitionerReferences = (): JsonObject[] =>
  practitioners().map((practitioner, index) => reference(practitioner, `Dr. ${STAFF[index]?.slice(0, 2).join(' ')}`));
