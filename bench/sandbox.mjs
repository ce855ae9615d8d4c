// What a sandbox call costs beside a fresh node:vm context, and whether 10,000 calls through the server, with runaways
// among them, leave its memory flat while it goes on answering reads. Exits with 1 if memory grows.
import { setTimeout as sleep } from 'node:timers/promises';
import { runInNewContext } from 'node:vm';
import { createSandbox } from '../dist/sandbox/sandbox.entry.js';
import { report } from './lib/load.mjs';
import { call, withSite } from './lib/server.mjs';

const CALLS = 10_000;
const ROUNDS = 5;
const ALLOWED_GROWTH_MB = 32;

const resource = JSON.stringify({
  resourceType: 'Patient',
  id: 'example',
  birthDate: '1970-01-01',
  name: [{ family: 'Example', given: ['Pat'] }],
  identifier: Array.from({ length: 20 }, (_, n) => ({ system: `https://example.org/ids/${n}`, value: `0000-${n}` })),
});
const code = 'function (patient) { return { name: patient.name[0].family, ids: patient.identifier.length } }';
const RESULT = '{"name":"Example","ids":20}';
/** The reply that each must get, its source, and its time limit in seconds. */
const RUNAWAYS = [
  [/ 504 /, '() => { for (;;); }', 0.02],
  [/ 504 /, '() => { for (;;) new Promise(() => { for (;;); }) }', 0.02],
  [/ 504 /, '() => new Promise(() => {})'],
  [/ 500 .*too-costly/, '() => { const all = []; for (;;) all.push(new Uint8Array(1e6).fill(1)) }'],
  [/ 500 .*stack/, 'function deeper() { deeper() }'],
];

/** Microseconds of CPU time for each action, on all threads, after a warm-up. */
async function cost(count, action) {
  for (let n = 0; n < count; n++) await action();
  const before = process.cpuUsage();
  for (let n = 0; n < count; n++) await action();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / count;
}

async function compareCosts() {
  const sandbox = createSandbox({ enabled: true, max_memory_mb: 128, max_execution_ms: 5000, workers: 2, plugins: [] });
  const own = await cost(5000, () => sandbox.run({ app: 'ordinary', code, resource }));
  await sandbox.close();
  const vm = await cost(300, () => runInNewContext(`JSON.stringify((${code})(JSON.parse(resource)))`, { resource }));
  report(`a call with a ${resource.length}-byte resource, µs of CPU time`, own);
  report('a fresh node:vm context, µs of CPU time', vm, `${(vm / own).toFixed(1)} times as much`);
}

/** Reads until the returned function is called, which gives the sorted latencies. */
function keepReading(read) {
  const latencies = [];
  let reading = true;
  const reads = (async () => {
    for (; reading; await sleep(5)) {
      const start = performance.now();
      await read();
      latencies.push(performance.now() - start);
    }
  })();
  return async () => {
    reading = false;
    await reads;
    return latencies.sort((a, b) => a - b);
  };
}

const operation = (name, source, timeout) => ({
  name,
  type: 'read',
  resourceType: 'Patient',
  handler: { type: 'javascript', code: source, timeout },
});

async function soak({ base, serve, token: issue }) {
  const server = await serve();
  const token = await issue('system/*.cruds system/App.cruds');
  const get = (below = '') => call(token, 'GET', `${base}/Patient/example${below}`);
  const install = (name, operations) =>
    call(token, 'POST', `${base}/App`, JSON.stringify({ resourceType: 'App', name, operations }));
  await call(token, 'PUT', `${base}/Patient/example`, resource);
  await install('Ordinary', [operation('ordinary', code)]);
  await install(
    'Runaway',
    RUNAWAYS.map(([, source, timeout], at) => operation(`runaway-${at}`, source, timeout)),
  );

  async function round() {
    for (const [at, [expected, source]] of RUNAWAYS.entries()) {
      const runaway = get(`/$runaway-${at}`).catch((error) => error.message);
      for (let n = 0; n < CALLS / ROUNDS / RUNAWAYS.length; n++) {
        if ((await get('/$ordinary')) !== RESULT) throw new Error('An ordinary call gave a wrong result');
      }
      if (!expected.test(await runaway)) throw new Error(`${source} gave ${await runaway}`);
    }
    return Math.round(server.megabytes());
  }

  // Each call writes an AuditEvent, so the heaps and the database's bounded caches take some rounds to fill.
  for (let n = 0; n < ROUNDS; n++) await round();
  const stopReading = keepReading(get);
  const sizes = [];
  for (let n = 0; n < ROUNDS; n++) sizes.push(await round());
  const latencies = await stopReading();

  const growth = sizes.at(-1) - sizes[0];
  report(
    `growth over ${CALLS} calls and ${ROUNDS * RUNAWAYS.length} runaways, MB`,
    growth,
    `by round: ${sizes.join(', ')}`,
  );
  report(`p99 of ${latencies.length} reads meanwhile, ms`, latencies[Math.floor(latencies.length * 0.99)]);
  if (growth <= ALLOWED_GROWTH_MB) return;
  console.error(`Memory grew by more than ${ALLOWED_GROWTH_MB} MB.`);
  process.exitCode = 1;
}

await compareCosts();
await withSite(process.argv.slice(2), soak);
