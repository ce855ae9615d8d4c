/** The vital signs that the app shows, by LOINC code. `parts` are the components of a panel. */
const VITALS = [
  { name: 'Blood pressure', codes: ['85354-9', '55284-4'], parts: { Systolic: '8480-6', Diastolic: '8462-4' } },
  { name: 'Heart rate', codes: ['8867-4'] },
  { name: 'Weight', codes: ['29463-7'] },
  { name: 'Temperature', codes: ['8310-5'] },
  { name: 'Respiratory rate', codes: ['9279-1'] },
  { name: 'Oxygen saturation', codes: ['2708-6', '59408-5'] },
];

const hasCode = (element, codes) => element.code?.coding?.some(({ code }) => codes.includes(code));

function readingOf(observation, parts) {
  const sources = parts
    ? Object.values(parts).map((code) => observation.component?.find((part) => hasCode(part, [code])))
    : [observation];
  return {
    time: Date.parse(observation.effectiveDateTime ?? observation.effectivePeriod?.start),
    values: sources.map((source) => source?.valueQuantity?.value),
    unit: sources[0]?.valueQuantity?.unit ?? '',
  };
}

/** Each vital sign that has readings, with those readings in order of time and in the unit of the latest. */
export function vitalsOf(observations) {
  return VITALS.flatMap(({ name, codes, parts }) => {
    const readings = observations
      .filter((observation) => hasCode(observation, codes))
      .map((observation) => readingOf(observation, parts))
      .filter(({ time, values }) => [time, ...values].every(Number.isFinite))
      .sort((a, b) => a.time - b.time);
    if (readings.length === 0) return [];
    const { unit } = readings.at(-1);
    const series = parts ? Object.keys(parts) : [name];
    return { name, unit, series, readings: readings.filter((reading) => reading.unit === unit) };
  });
}

export const formatValues = ({ values }) => values.map((value) => Number(value.toFixed(1))).join('/');

export const formatDate = (time) => new Date(time).toLocaleDateString(undefined, { dateStyle: 'medium' });
