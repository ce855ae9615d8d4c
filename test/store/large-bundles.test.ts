// A body is parsed whole, in pieces, or in pieces that another thread has cut. Only its length decides which.
import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { SIZEABLE_BYTES } from '../../src/server/bodies/parse.ts';
import { testServer } from '../support/server.ts';

const LENGTHS = [0, 600_000, 5_000_000];
const NEW_ID = /[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}/g;
const TABLES = {
  resource: 'key',
  resource_history: 'key, version',
  search_term: 'key, seq',
  search_link: 'key, seq',
  search_span: 'key, seq',
};

const mostly = (usual, ...rare) =>
  fc.oneof({ weight: 12, arbitrary: fc.constantFrom(...usual) }, fc.constantFrom(...rare));

const subject = mostly(
  ['Patient/own', 'Patient/own', 'Patient/other', 'Patient?identifier=own'],
  'Patient?identifier=none',
);
const decimal = fc.constantFrom('1', '1.50', '-0', '0.1', '1E-245', '12345678901234567890', '-4503599627370497');
const text = fc.constantFrom('plain', 'é 漢 😀', '\\"1.0\\", [{', 'ends in \\\\', '\\u00e9\\n', 'amend');
const date = fc.constantFrom('2024', '2024-03-31', '2024-03-31T01:30:00+02:00');
const status = mostly([...Array(11).fill('"final"'), '"done"'], '"final"', '"final","status":"final"');
const request = fc.constantFrom(
  '"method":"POST","url":"Observation"',
  '"method":"POST","url":"Observation"',
  '"method":"POST","url":"Observation","ifNoneExist":"code=NAME"',
  '"method":"PUT","url":"Observation/NAME"',
);

/** An entry's text. It names the entry before it in a reference and in a URI. */
const entryText = ([subject, decimal, text, date, status, request], at, group) =>
  `{"fullUrl":"urn:oid:1.${at}","request":{${request}},"resource":{"resourceType":"Observation","id":"NAME",
    "extension":[{"url":"http://example.org/source","valueUri":"urn:oid:1.${at - 1}"}],"status":${status},
    "code":{"coding":[{"code":"NAME"}],"text":"${text}"},"subject":{"reference":"${subject}"},
    "effectiveDateTime":"${date}","valueQuantity":{"value":${decimal}},
    "derivedFrom":[{"reference":"urn:oid:1.${at - 1}"}]}}`.replaceAll('NAME', `${group}-${at}`);

const bundles = fc.sample(
  fc.record({
    type: fc.constantFrom('transaction', 'transaction', 'batch'),
    scope: fc.constantFrom('system', 'system', 'patient'),
    // Bundles of one group update and match each other's resources.
    group: fc.constantFrom(...'abcdefghij'),
    entries: fc.array(fc.tuple(subject, decimal, text, date, status, request), { minLength: 1, maxLength: 6 }),
  }),
  { seed: 1, numRuns: 30 },
);

/** Spaces at the ends of its lines make it long and move no fault, and the cuts then fall inside the resources. */
function bodyOf({ type, group, entries }, length) {
  const texts = entries.map((entry, at) => entryText(entry, at, group));
  const lines = `{"resourceType":"Bundle","type":"${type}","entry":[\n${texts}]}`.split('\n');
  return lines.join(`${' '.repeat(Math.ceil(length / (lines.length - 1)))}\n`);
}

const AMEND = `export default (resource) =>
  resource.code.text === 'amend' ? { ...resource, note: [{ text: 'amended' }] } : undefined`;

let servers;
beforeAll(async () => {
  const now = Date.now();
  const settings = { 'server.time_zone': 'Europe/Berlin', 'apps.sandbox.max_execution_ms': 20_000 };
  const start = () => testServer({ clock: () => now, settings });
  servers = await Promise.all(LENGTHS.map(start));
});
afterAll(() => Promise.all(servers.map((server) => server.close())));

/** The responses to all the Bundles, and the rows that they leave. New ids are numbered as they turn up. */
async function outcomeOf(server, length) {
  const clients = {
    system: await server.client('system/*.cruds system/App.cruds'),
    patient: await server.client('patient/*.cruds', 'own'),
  };
  for (const id of ['own', 'other']) {
    await clients.system.put(`Patient/${id}`, { resourceType: 'Patient', id, identifier: [{ value: id }] });
  }
  const hook = {
    resourceType: 'Observation',
    events: ['create', 'update'],
    handler: { type: 'javascript', code: AMEND },
  };
  const responses = [];
  for (const [at, bundle] of bundles.entries()) {
    if (at === bundles.length / 2)
      await clients.system.post('App', { resourceType: 'App', name: 'amend', hooks: [hook] });
    const { status, text } = await clients[bundle.scope].post('', bodyOf(bundle, length));
    responses.push(`${status} ${text.replaceAll(server.base, '')}`);
  }
  const rows = [];
  for (const [table, order] of Object.entries(TABLES)) {
    const ofObservations = "key in (select key from resource where type = 'Observation')";
    const found = await server.db.all(`select * from ${table} where ${ofObservations} order by ${order}`);
    // A key depends on when the audit trail was last written.
    rows.push(...found.map(({ key, ...row }) => JSON.stringify(row)));
  }
  const ids = [];
  const numbered = (line) => line.replace(NEW_ID, (id) => `new-${ids.indexOf(id) + 1 || ids.push(id)}`);
  return { responses: responses.map(numbered), rows: rows.map(numbered) };
}

test('a Bundle has the same response and stores the same rows at any length', async () => {
  expect(bundles.every((bundle) => bodyOf(bundle, 0).length < SIZEABLE_BYTES)).toBe(true);
  const [whole, ...others] = await Promise.all(servers.map((server, at) => outcomeOf(server, LENGTHS[at])));
  for (const other of others) expect(other).toEqual(whole);

  const seen = whole.responses.join('\n');
  for (const sign of ['201 Created', '200 OK', '"value":1.50', '"amended"', 'appears twice', 'must be a code']) {
    expect(seen.includes(sign), sign).toBe(true);
  }
  expect(new Set(whole.responses.map((response) => response.slice(0, 3)))).toEqual(
    new Set(['200', '400', '403', '412']),
  );
});
