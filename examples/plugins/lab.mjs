// A source plugin. It is trusted host code: it runs outside the sandbox, with all the rights of the server's process.
//
//   [[apps.sandbox.plugins]]
//   module = "./examples/plugins/lab.mjs"
//   permissions = ["fhir:read"]
import {
  defineAccessor,
  defineClass,
  defineExtension,
  defineFunction,
  defineMethod,
  defineModule,
} from 'brazier/extension';

/** Grams in a mole. */
const MOLAR_MASS = new Map([
  ['glucose', 180.16],
  ['cholesterol', 386.65],
  ['creatinine', 113.12],
]);

const toMillimolar = defineFunction(
  'toMillimolar',
  { doc: 'Converts mg/dL to mmol/L.', params: ['analyte: string', 'mgPerDl: number'], returns: 'number' },
  (_cx, analyte, mgPerDl) => {
    if (!MOLAR_MASS.has(analyte))
      throw new RangeError(`the analyte must be one of ${[...MOLAR_MASS.keys()].join(', ')}`);
    return (mgPerDl * 10) / MOLAR_MASS.get(analyte);
  },
);

// The search runs under the call's grant, so the plugin shows a handler nothing that it could not read by itself.
const latest = defineFunction(
  'latest',
  {
    doc: "A patient's latest value for a LOINC code.",
    params: ['patient: string', 'loinc: string'],
    returns: 'number | undefined',
    permission: 'fhir:read',
    async: true,
  },
  async (cx, patient, loinc) => {
    const query = new URLSearchParams({ patient, code: `http://loinc.org|${loinc}`, _sort: '-date', _count: '1' });
    const { status, body } = await cx.services.fhir({ method: 'GET', url: `Observation?${query}`, headers: {} });
    if (status !== 200) throw new Error(`the search failed with status ${status}`);
    return JSON.parse(body).entry?.[0]?.resource.valueQuantity?.value;
  },
);

// The callback outlives the constructor's run, so a Root holds it. The values live in the host, so they are counted.
const Series = defineClass(
  'Series',
  {
    doc: 'Collects values, and reports each one above a limit.',
    params: ['limit: number', 'onHigh: handle as (value: number) => void'],
  },
  (cx, limit, onHigh) => ({ limit, onHigh: cx.root(onHigh), values: [] }),
  [
    defineMethod('add', { params: ['value: number'] }, (cx, series, value) => {
      cx.hold(8);
      series.values.push(value);
      if (value > series.limit) cx.call(series.onHigh, value);
    }),
    defineAccessor(
      'mean',
      'number',
      (_cx, { values }) => values.reduce((sum, value) => sum + value, 0) / values.length,
    ),
  ],
);

export default defineExtension('lab', [defineModule('example:lab', [toMillimolar, latest, Series])]);
