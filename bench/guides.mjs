// What guides cost: creates with US Core enforced against the same creates with no guide, and, with
// `--against FOLDER` (a built copy of another version), start-up time and idle memory with no guide.
// `--example NAME` chooses among US Core's examples.
import { execFile } from 'node:child_process';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs, promisify } from 'node:util';
import { load, report } from './lib/load.mjs';
import { withSite } from './lib/server.mjs';

const EXAMPLES = [
  'Observation-blood-pressure',
  'Patient-example',
  'Observation-serum-glucose',
  'Condition-health-concern-example',
  'Encounter-example-1',
];
const { values } = parseArgs({
  options: { against: { type: 'string' }, example: { type: 'string', multiple: true, default: EXAMPLES } },
});
const ROUNDS = 9;
const run = promisify(execFile);
const median = (list) => list.toSorted((a, b) => a - b)[list.length >> 1];

/** Runs the two in turn, since the machine's own speed drifts by more than their difference. */
async function inPairs(first, second) {
  const pairs = [];
  for (let round = 0; round < ROUNDS; round++) pairs.push([await first(round), await second(round)]);
  return (name, key, other) => {
    const ratio = median(pairs.map(([a, b]) => a[key] / b[key]));
    report(name, median(pairs.map(([a]) => a[key])), `${ratio.toFixed(2)} of ${other}`);
  };
}

async function startOnce({ serve }) {
  const server = await serve();
  const cpuMs = server.cpuMs();
  await sleep(1500);
  const figures = { readyMs: server.readyMs, cpuMs, megabytes: server.megabytes() };
  await server.stop();
  return figures;
}

async function compareStarts(ours, theirs) {
  for (const site of [ours, theirs]) await startOnce(site);
  const compare = await inPairs(
    () => startOnce(ours),
    () => startOnce(theirs),
  );
  compare('ready with no guide, ms', 'readyMs', 'the other version');
  compare('the same in CPU time, ms', 'cpuMs', 'the other version');
  compare('idle with no guide, MB', 'megabytes', 'the other version');
}

async function compareCreates(archive, enforcing, plain) {
  await run(...enforcing.command(['guide', 'add', archive, '--enforce', '--offline']));
  for (const site of [enforcing, plain]) await (await site.serve()).stop();
  const server = await enforcing.serve();
  report('ready with US Core, ms', server.readyMs);
  report('idle with US Core, MB', server.megabytes());
  const servers = new Map([
    [enforcing, server],
    [plain, await plain.serve()],
  ]);
  const tokens = new Map([
    [enforcing, await enforcing.token()],
    [plain, await plain.token()],
  ]);
  for (const name of values.example) {
    const { stdout } = await run('tar', ['-xzOf', archive, `package/example/${name}.json`]);
    const { id, text, ...resource } = JSON.parse(stdout);
    const creates = (site) => async (round) => {
      const url = `${site.base}/${resource.resourceType}`;
      const requests = [{ url, token: tokens.get(site), body: JSON.stringify(resource) }];
      if (round === 0) await load(requests, { seconds: 8, warmSeconds: 0 });
      const before = servers.get(site).cpuMs();
      const { perSecond, count } = await load(requests, { seconds: 1, warmSeconds: 0 });
      return { perSecond, perCpuSecond: (count * 1000) / (servers.get(site).cpuMs() - before) };
    };
    const compare = await inPairs(creates(enforcing), creates(plain));
    compare(`create ${name}, enforced`, 'perSecond', 'no guide');
    compare('the same for each second of CPU time', 'perCpuSecond', 'no guide');
  }
}

if (values.against) {
  const other = resolve(values.against, 'dist/cli/brazier.js');
  await withSite([], (ours) => withSite([], (theirs) => compareStarts(ours, theirs), other));
}
if (process.env.BRAZIER_CORPUS) {
  const archive = resolve(join(process.env.BRAZIER_CORPUS, 'packages', 'hl7.fhir.us.core-6.1.0.tgz'));
  await withSite([], (enforcing) => withSite([], (plain) => compareCreates(archive, enforcing, plain)));
} else {
  console.log('Set BRAZIER_CORPUS to measure creates with US Core; see docs/development.md.');
}
