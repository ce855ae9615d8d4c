import { FhirError } from '../../fhir/outcome.ts';
import { badge, card, notice, table } from '../ui/components.ts';
import type { FormValues } from '../ui/forms.ts';
import { type Content, type Html, html } from '../ui/html.ts';
import type { AllergyIntolerance, Condition, Encounter, MedicationRequest, Observation } from './elements.ts';
import type { Records } from './records.ts';
import { conceptText, day, encounterType, observationValue } from './words.ts';

const MOST_ROWS = 50;

const status = (code?: string): Content => code && badge(code, code === 'active' ? 'warn' : 'neutral');
const withDetail = (text?: string, detail?: string): Content => [text, detail && html` <small>${detail}</small>`];
const date = (dateTime?: string): Content => html`<span class="date">${day(dateTime)}</span>`;

const takenAt = (observation: Observation): string =>
  observation.effectiveDateTime ?? observation.effectivePeriod?.start ?? '';

const RESULT_COLUMNS: Record<string, (observation: Observation) => Content> = {
  Measure: ({ code }) => conceptText(code),
  Value: (observation) => html`<strong>${observationValue(observation)}</strong>`,
  Date: (observation) => date(takenAt(observation)),
};

/** The newest of each code, by name. */
function latest(observations: Observation[]): Observation[] {
  const oldestFirst = observations.toSorted((a, b) => takenAt(a).localeCompare(takenAt(b)));
  const byName = new Map(oldestFirst.map((observation) => [conceptText(observation.code) ?? '', observation]));
  return [...byName].sort(([a], [b]) => a.localeCompare(b)).map(([, observation]) => observation);
}

/** The panels of a patient's record. One that cannot be read says why, and the others still show. */
export function chartOf(records: Records, patient: string): Promise<Html[]> {
  async function panel<Resource>(
    title: string,
    type: string,
    query: FormValues,
    columns: Record<string, (resource: Resource) => Content>,
    select?: (resources: Resource[]) => Resource[],
  ): Promise<Html> {
    try {
      const { resources, next } = await records.search<Resource>(type, { patient, ...query, _count: `${MOST_ROWS}` });
      if (resources.length === 0) return card(title, html`<p class="muted">None on record.</p>`);
      const more = next && !select && html`<small>Only the first ${MOST_ROWS}</small>`;
      return card(title, table(title, select?.(resources) ?? resources, columns), more);
    } catch (error) {
      if (!(error instanceof FhirError)) throw error;
      return card(title, notice('bad', error.message));
    }
  }

  return Promise.all([
    panel('Latest vital signs', 'Observation', { category: 'vital-signs', _sort: '-date' }, RESULT_COLUMNS, latest),
    panel(
      'Latest laboratory results',
      'Observation',
      { category: 'laboratory', _sort: '-date' },
      RESULT_COLUMNS,
      latest,
    ),
    panel<Condition>(
      'Conditions',
      'Condition',
      {},
      {
        Condition: ({ code }) => conceptText(code),
        Status: ({ clinicalStatus }) => status(clinicalStatus?.coding?.[0]?.code),
        Onset: ({ onsetDateTime, recordedDate }) => date(onsetDateTime ?? recordedDate),
      },
    ),
    panel<MedicationRequest>(
      'Medications',
      'MedicationRequest',
      {},
      {
        Medication: ({ medicationCodeableConcept: concept, medicationReference: other, dosageInstruction }) =>
          withDetail(conceptText(concept) ?? other?.display ?? other?.reference, dosageInstruction?.[0]?.text),
        Status: (request) => status(request.status),
      },
    ),
    panel<Encounter>(
      'Encounters',
      'Encounter',
      { _sort: '-date' },
      {
        Encounter: (encounter) => withDetail(encounterType(encounter), conceptText(encounter.reasonCode?.[0])),
        Date: ({ period }) => date(period?.start),
      },
    ),
    panel<AllergyIntolerance>(
      'Allergies',
      'AllergyIntolerance',
      {},
      {
        Substance: ({ code }) => conceptText(code),
        Reaction: ({ reaction }) => conceptText(reaction?.[0]?.manifestation?.[0]),
        Criticality: ({ criticality }) => criticality && badge(criticality, criticality === 'high' ? 'bad' : 'neutral'),
      },
    ),
  ]);
}
