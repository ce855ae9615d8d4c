// FHIR elements as a person reads them.
import type { CodeableConcept, Encounter, Observation, ObservationComponent, Patient } from './elements.ts';

const BLOOD_PRESSURE = ['8480-6', '8462-4'];

const joined = (separator: string, parts: readonly (string | undefined)[]): string =>
  parts.filter(Boolean).join(separator);

export const day = (dateTime?: string): string | undefined => dateTime?.slice(0, 10);

export function conceptText(concept?: CodeableConcept): string | undefined {
  return concept?.text ?? concept?.coding?.find((coding) => coding.display)?.display ?? concept?.coding?.[0]?.code;
}

export function patientName({ name: names = [], id }: Patient): string {
  const name = names.find(({ use }) => use === 'official') ?? names[0];
  return joined(' ', [...(name?.given ?? []), name?.family]) || name?.text || `Patient ${id}`;
}

export const aboutPatient = ({ gender, birthDate, id }: Patient): string =>
  joined(' · ', [gender, birthDate && `born ${birthDate}`, id]);

export function addressText({ address: [address] = [] }: Patient): string {
  return address?.text ?? joined(', ', [...(address?.line ?? []), address?.city, address?.state, address?.postalCode]);
}

export const encounterType = (encounter: Encounter): string =>
  conceptText(encounter.type?.[0]) ?? encounter.class?.display ?? `Encounter ${encounter.id}`;

export const describeEncounter = (encounter: Encounter): string =>
  joined(' · ', [day(encounter.period?.start), encounterType(encounter)]);

function valueText({
  valueQuantity: quantity,
  valueCodeableConcept,
  valueString,
}: Observation | ObservationComponent): string | undefined {
  if (quantity?.value === undefined) return conceptText(valueCodeableConcept) ?? valueString;
  return joined(' ', [`${quantity.comparator ?? ''}${quantity.value}`, quantity.unit ?? quantity.code]);
}

export function observationValue(observation: Observation): string {
  const parts = observation.component ?? [];
  const [systolic, diastolic] = BLOOD_PRESSURE.map((code) =>
    parts.find((part) => part.valueQuantity && part.code?.coding?.some((coding) => coding.code === code)),
  );
  if (systolic && diastolic) return `${systolic.valueQuantity?.value}/${valueText(diastolic)}`;
  return (
    valueText(observation) ??
    joined(
      '; ',
      parts.map((part) => joined(': ', [conceptText(part.code), valueText(part)])),
    )
  );
}
