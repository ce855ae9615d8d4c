// How import, reads and patient searches change from 100,000 to 1,000,000 resources. It needs about 4 GB of disk.
// `--database postgres://…` measures an empty PostgreSQL database instead of SQLite.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { generatePatients, sharedResources } from '../dist/demo/demo.entry.js';
import { load, report } from './lib/load.mjs';
import { residentMegabytes, withSite } from './lib/server.mjs';

const SAMPLED_PATIENTS = 500;

const records = generatePatients(Number.MAX_SAFE_INTEGER)[Symbol.iterator]();
const patients = [];
let stored = 0;

/** Imports further records until there are `total` resources. */
async function growTo(total, { folder, command }) {
  const file = join(folder, 'records.ndjson');
  const before = stored;
  const add = (resources) => {
    appendFileSync(file, resources.map((resource) => `${JSON.stringify(resource)}\n`).join(''));
    stored += resources.length;
  };
  if (stored === 0) add(sharedResources());
  while (stored < total) {
    const { resources } = records.next().value;
    const idsOf = (type) => resources.filter(({ resourceType }) => resourceType === type).map(({ id }) => id);
    patients.push({ id: idsOf('Patient')[0], observations: idsOf('Observation').filter((_, at) => at % 8 === 0) });
    add(resources);
  }

  const [program, args, options] = command(['import', file]);
  const started = performance.now();
  const child = spawn(program, args, { ...options, stdio: 'ignore' });
  let peakMb = 0;
  const watch = setInterval(() => {
    peakMb = Math.max(peakMb, residentMegabytes(child.pid));
  }, 200);
  const [status] = await once(child, 'exit').finally(() => clearInterval(watch));
  if (status !== 0) throw new Error(`The import ended with status ${status}`);
  rmSync(file);
  return { perSecond: ((stored - before) * 1000) / (performance.now() - started), peakMb };
}

/** The same number of patients at each size, spread evenly over all that are stored. */
async function measureServer({ base, serve }, token) {
  const step = patients.length / SAMPLED_PATIENTS;
  const sample = Array.from({ length: SAMPLED_PATIENTS }, (_, at) => patients[Math.floor(at * step)]);
  const reads = sample.flatMap(({ observations }) => observations.map((id) => `Observation/${id}`));
  const searches = sample.map(({ id }) => `Observation?patient=${id}&category=vital-signs&_sort=-date&_count=20`);
  const rate = async (paths) => (await load(paths.map((path) => ({ url: `${base}/${path}`, token })))).perSecond;
  const server = await serve();
  const figures = { read: await rate(reads), search: await rate(searches) };
  await server.stop();
  return figures;
}

await withSite(process.argv.slice(2), async (site) => {
  const token = await site.token();
  const small = { ...(await growTo(100_000, site)), ...(await measureServer(site, token)) };
  const bulk = await growTo(900_000, site);
  const large = { ...(await growTo(1_000_000, site)), ...(await measureServer(site, token)) };

  report('import of the first 100,000, resources a second', small.perSecond, `${Math.round(small.peakMb)} MB at most`);
  report('import of the next 800,000', bulk.perSecond, `${Math.round(bulk.peakMb)} MB at most`);
  report(
    'import of the last 100,000',
    large.perSecond,
    `${(large.perSecond / small.perSecond).toFixed(2)} of the first`,
  );
  for (const work of ['read', 'search']) {
    report(`${work} at 100,000, a second`, small[work]);
    report(`${work} at 1,000,000`, large[work], `${(small[work] / large[work]).toFixed(2)} times as slow`);
  }
});
