// The sandbox by itself: what a call costs beside a fresh node:vm context, and whether 10,000 calls with runaways among
// them leave memory flat while the calling thread goes on answering HTTP reads. Exits with 1 if memory grows.
import { once } from 'node:events';
import { createServer, get } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { runInNewContext } from 'node:vm';
import { createSandbox } from '../dist/sandbox/sandbox.entry.js';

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
const RUNAWAYS = [
  ['ERR_SANDBOX_TIMEOUT', '() => { for (;;); }', 20],
  ['ERR_SANDBOX_TIMEOUT', '() => { for (;;) new Promise(() => { for (;;); }) }', 20],
  ['ERR_SANDBOX_TIMEOUT', '() => new Promise(() => {})'],
  ['ERR_SANDBOX_MEMORY', '() => { const all = []; for (;;) all.push(new Uint8Array(1e6).fill(1)) }'],
  ['ERR_SANDBOX_THROWN', 'function deeper() { deeper() }'],
];

const sandbox = createSandbox({ enabled: true, max_memory_mb: 128, max_execution_ms: 5000, workers: 2, plugins: [] });
const rssMb = () => Math.round(process.memoryUsage.rss() / 2 ** 20);

async function ordinaryCall() {
  const { json } = await sandbox.run({ app: 'ordinary', code, resource });
  if (json !== '{"name":"Example","ids":20}') throw new Error(`a call returned ${json}`);
}

async function runaway([expected, source, timeoutMs]) {
  const outcome = await sandbox.run({ app: 'runaway', code: source, timeoutMs }).catch((error) => error);
  if (outcome.code !== expected) throw new Error(`${source} gave ${outcome.code}, not ${expected}`);
}

/** Microseconds of CPU time for each action, on all threads, after a warm-up. */
async function cost(count, action) {
  for (let n = 0; n < count; n++) await action();
  const before = process.cpuUsage();
  for (let n = 0; n < count; n++) await action();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / count;
}

/** Reads from a server on this thread until the returned function is called, which gives the sorted latencies. */
async function startReads() {
  const server = createServer((_, response) => response.end(resource)).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const latencies = [];
  let reading = true;
  const reads = (async () => {
    for (; reading; await sleep(5)) {
      const start = performance.now();
      const [response] = await once(get(`http://127.0.0.1:${server.address().port}`), 'response');
      await text(response);
      latencies.push(performance.now() - start);
    }
  })();
  return async () => {
    reading = false;
    await reads;
    server.close();
    return latencies.sort((a, b) => a - b);
  };
}

/** Resident memory after each round. */
async function soak() {
  const sizes = [];
  for (let round = 0; round < ROUNDS; round++) {
    for (const kind of RUNAWAYS) {
      const ended = runaway(kind);
      for (let n = 0; n < CALLS / ROUNDS / RUNAWAYS.length; n++) await ordinaryCall();
      await ended;
    }
    sizes.push(rssMb());
  }
  return sizes;
}

const call = await cost(5000, ordinaryCall);
const stopReads = await startReads();
const sizes = await soak();
const latencies = await stopReads();
await sandbox.close();
const context = await cost(300, () => runInNewContext(`JSON.stringify((${code})(JSON.parse(resource)))`, { resource }));

const p99 = latencies[Math.floor(latencies.length * 0.99)];
console.log(`A call with a ${resource.length}-byte resource: ${call.toFixed(0)} µs of CPU time`);
console.log(`A fresh node:vm context: ${context.toFixed(0)} µs (${(context / call).toFixed(1)} times as much)`);
console.log(`${CALLS} calls and ${ROUNDS * RUNAWAYS.length} runaways; resident MB by round: ${sizes.join(', ')}`);
console.log(`${latencies.length} HTTP reads meanwhile: p99 ${p99.toFixed(1)} ms`);
if (sizes.at(-1) - sizes[0] > ALLOWED_GROWTH_MB) {
  console.error(`Memory grew by more than ${ALLOWED_GROWTH_MB} MB.`);
  process.exitCode = 1;
}
