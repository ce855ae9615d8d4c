import type { JsonObject } from '../../fhir/resource.ts';
import { clinicReference, practitionerReferences } from './clinic.ts';
import { dateOf, hl7, type Identified, YEAR_MS } from './elements.ts';
import type { Random } from './random.ts';

const words = (text: string): string[] => text.trim().split(/\s+/);

const GIVEN = {
  female: words(`Ada Amara Beatriz Camille Chloé Dalia Elena Farah Grace Hana Ingrid Joy Keiko Leila Lucía Maren Maya
    Nadia Noor Olivia Priya Rosa Ruth Sofia Tessa Uma Vera Willa Yara Zoë`),
  male: words(`Aaron Andrés Bilal Caleb Daniel Dmitri Elias Emeka Felix Gabriel Hugo Isaac Jonah José Kenji Liam Malik
    Mateo Nikhil Omar Owen Pavel Quentin Rafael Samuel Theo Victor Wei Yusuf Zane`),
};
const FAMILY = words(`Abbott Adeyemi Alvarez Banerjee Bergström Brooks Calloway Castillo Chen Delgado Dubois Eze Farouk
  Fitzgerald García Goldberg Haddad Hartley Ibrahim Iyer Jensen Kaplan Kim Kowalski Laurent Mbeki Moreno Müller Nguyen
  Novak O'Brien Osei Patel Petrov Quinn Rahman Reyes Rossi Sato Silva Sullivan Tanaka Thompson Usman Vasquez Walker
  Whitfield Xu Yilmaz Zimmerman`);
const STREETS = [
  'Alder Street',
  'Birch Lane',
  'Cedar Avenue',
  'Harbor Road',
  'Maple Court',
  'Mill Road',
  'Orchard Way',
];
const TOWNS = [
  ['Amherst', '01002'],
  ['Northampton', '01060'],
  ['Springfield', '01103'],
  ['Pittsfield', '01201'],
  ['Worcester', '01602'],
] as const;

/** Who a patient is, and the baseline that their measurements move around. */
export interface Person {
  patient: Identified;
  name: string;
  female: boolean;
  age: number;
  heightCm: number;
  bmi: number;
  /** How much the body mass index changes in a year. */
  bmiDrift: number;
  pulse: number;
  systolic: number;
  doctor: JsonObject;
}

export function makePerson(number: number, until: number, random: Random): Person {
  const gender = random.chance(0.5) ? 'female' : 'male';
  const given = random.pick(GIVEN[gender]);
  const family = random.pick(FAMILY);
  const age = random.between(24, 86);
  const [city, postalCode] = random.pick(TOWNS);
  const doctor = random.pick(practitionerReferences());
  const patient: Identified = {
    resourceType: 'Patient',
    id: `demo-${number}`,
    identifier: [
      {
        use: 'usual',
        type: hl7('v2-0203', ['MR', 'Medical record number']),
        system: 'https://clinic.example/mrn',
        value: String(100_000 + number),
      },
    ],
    active: true,
    name: [{ use: 'official', family, given: [given] }],
    // 555-0100 to 555-0199 are set aside for fiction.
    telecom: [{ system: 'phone', value: `413-555-0${random.whole(100, 199)}`, use: 'home' }],
    gender,
    birthDate: dateOf(until - age * YEAR_MS),
    address: [
      {
        use: 'home',
        line: [`${random.whole(2, 480)} ${random.pick(STREETS)}`],
        city,
        state: 'MA',
        postalCode,
        country: 'US',
      },
    ],
    generalPractitioner: [doctor],
    managingOrganization: clinicReference(),
  };
  return {
    patient,
    name: `${given} ${family}`,
    female: gender === 'female',
    age,
    heightCm: random.around(gender === 'female' ? 163 : 177, 6),
    bmi: random.around(27, 2.6),
    bmiDrift: random.around(0.1, 0.2),
    pulse: random.around(72, 5),
    systolic: random.around(108 + age / 5, 4),
    doctor,
  };
}
