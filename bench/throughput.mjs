// Requests a second as a share of a bare node:http server in the same run, with start-up time and memory.
// `--database postgres://…` measures an empty PostgreSQL database instead of SQLite.
import { setTimeout as sleep } from 'node:timers/promises';
import { generatePatients, sharedBundle, transactionBundle } from '../dist/demo/demo.entry.js';
import { floor, load, report } from './lib/load.mjs';
import { call, withBareServer, withSite } from './lib/server.mjs';

const PATIENTS = 120;
const flags = process.argv.slice(2);
const records = [...generatePatients(PATIENTS)];
const observation = records[0].resources.find(({ resourceType }) => resourceType === 'Observation');
const vitalSigns = (base, patient) =>
  `${base}/Observation?patient=Patient/${patient}&category=vital-signs&_sort=-date&_count=20`;

/** Sends each record as a transaction, two at a time. Gives each patient's id and Observations. */
async function ingest(base, token, share) {
  await call(token, 'POST', base, JSON.stringify(sharedBundle()));
  const bodies = records.map((record) => JSON.stringify(transactionBundle(record)));
  const replies = [];
  const started = performance.now();
  async function sender() {
    for (let body = bodies.pop(); body; body = bodies.pop()) replies.push(await call(token, 'POST', base, body));
  }
  await Promise.all([sender(), sender()]);
  const resources = records.reduce((sum, record) => sum + record.resources.length, 0);
  share('transactions, resources a second', (resources * 1000) / (performance.now() - started));
  return replies.map((text) => {
    const locations = JSON.parse(text).entry.map(({ response }) => response.location.split('/').slice(-4, -2));
    const idsOf = (wanted) => locations.filter(([type]) => type === wanted).map(([, id]) => id);
    return { id: idsOf('Patient')[0], observations: idsOf('Observation') };
  });
}

async function readAndSearch(base, patients, tokenOf, options) {
  const reads = patients.flatMap((patient) =>
    patient.observations.map((id) => ({ url: `${base}/Observation/${id}`, token: tokenOf(patient) })),
  );
  const searches = patients.map((patient) => ({ url: vitalSigns(base, patient.id), token: tokenOf(patient) }));
  for (const { url, token } of searches) {
    if (JSON.parse(await call(token, 'GET', url)).entry.length !== 20)
      throw new Error('A search did not fill its page');
  }
  return { read: (await load(reads, options)).perSecond, search: (await load(searches, options)).perSecond };
}

/** How much a 2 MB transaction, sent again and again, adds to the p99 of reads. */
async function stall(base, token, url) {
  const entry = [];
  for (const record of records) if (JSON.stringify(entry).length < 2e6) entry.push(...transactionBundle(record).entry);
  const body = JSON.stringify({ resourceType: 'Bundle', type: 'transaction', entry });
  const reads = () => load([{ url, token }], { connections: 4, warmSeconds: 0 });
  const alone = await reads();
  let reading = true;
  async function write() {
    while (reading) await call(token, 'POST', base, body);
  }
  const writing = write();
  const beside = await reads().finally(() => {
    reading = false;
  });
  await writing;
  report('p99 added to reads by 2 MB transactions, ms', beside.p99ms - alone.p99ms);
}

await withSite(flags, async ({ base, serve, token: issue }) => {
  await (await serve()).stop();
  const server = await serve();
  report('ready on a second start, ms', server.readyMs);
  await sleep(2000);
  report('idle, MB', server.megabytes());

  const token = await issue('system/*.cruds system/App.cruds');
  const bare = await floor(token);
  const share = (name, perSecond) => report(name, perSecond, `${(perSecond / bare).toFixed(3)} of the floor`);
  report('floor', bare);

  const patients = await ingest(base, token, share);
  const all = await readAndSearch(base, patients, () => token);
  share('read by id', all.read);
  share('vital-signs search, 20 results', all.search);
  const body = JSON.stringify({ ...observation, subject: { reference: `Patient/${patients.at(-1).id}` } });
  share('create', (await load([{ url: `${base}/Observation`, token, body }])).perSecond);
  report('after those four, MB', server.megabytes());

  const few = patients.slice(0, 4);
  for (const patient of few) patient.token = await issue('patient/*.rs', patient.id);
  // Short runs in turn, since the machine's own speed drifts by more than the difference.
  const pairs = [];
  for (let round = 0; round < 7; round++) {
    const brief = { seconds: 1, warmSeconds: round === 0 ? 2 : 0 };
    const system = await readAndSearch(base, few, () => token, brief);
    pairs.push({ system, limited: await readAndSearch(base, few, (patient) => patient.token, brief) });
  }
  for (const work of ['read', 'search']) {
    const ratios = pairs.map(({ system, limited }) => limited[work] / system[work]).sort((a, b) => a - b);
    report(`${work} with a patient token, of a system token`, ratios[pairs.length >> 1]);
  }

  const handler = { type: 'javascript', code: 'function (patient) { return { family: patient.name[0].family }; }' };
  const operations = [{ name: 'family', type: 'read', resourceType: 'Patient', handler }];
  await call(token, 'POST', `${base}/App`, JSON.stringify({ resourceType: 'App', name: 'Benchmark', operations }));
  const calls = patients.map(({ id }) => ({ url: `${base}/Patient/${id}/$family`, token }));
  share('JavaScript operation, audit included', (await load(calls)).perSecond);

  await stall(base, token, `${base}/Patient/${few[0].id}`);
  await server.stop();

  await withBareServer(JSON.stringify(observation), (upstream) =>
    withSite(['--upstream', upstream], async (gateway) => {
      await gateway.serve();
      const patientToken = await gateway.token('patient/*.rs', observation.subject.reference.split('/')[1]);
      const read = { url: `${gateway.base}/Observation/${observation.id}`, token: patientToken };
      share('checked read through the gateway', (await load([read])).perSecond);
    }),
  );
});
