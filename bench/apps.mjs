// Apps under load: operations a second, and how soon a webhook arrives. Exits with 1 if one is lost, or late at p99.
// `--database postgres://…` measures an empty PostgreSQL database instead of SQLite.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { floor, load, report } from './lib/load.mjs';
import { call, withSite } from './lib/server.mjs';

const TARGET_MS = 50;
const WRITERS = [4, 32];

/** An event's timestamp is taken before its commit, so each delay includes the commit and the way to the receiver. */
async function startReceiver() {
  const delays = [];
  const server = createServer((request, response) => {
    if (request.url === '/hang') return;
    let text = '';
    request.on('data', (chunk) => {
      text += chunk;
    });
    request.on('end', () => {
      delays.push(Date.now() - Date.parse(JSON.parse(text).timestamp));
      response.end();
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    delays,
    url: `http://127.0.0.1:${server.address().port}`,
    close: () => server.close().closeAllConnections(),
  };
}

function miss(message) {
  console.error(message);
  process.exitCode = 1;
}

await withSite(process.argv.slice(2), async ({ base, serve, token: issue }) => {
  await serve({ BRAZIER__OUTBOUND__ALLOWED_HOSTS: '127.0.0.1' });
  const token = await issue('system/*.cruds system/App.cruds');
  const send = async (method, path, body) =>
    JSON.parse(await call(token, method, `${base}/${path}`, JSON.stringify(body)));
  const install = (id, content) => send('PUT', `App/${id}`, { resourceType: 'App', id, name: id, ...content });
  const { id } = await send('POST', 'Patient', { resourceType: 'Patient', name: [{ family: 'Example' }] });

  const handler = { type: 'javascript', code: 'function (patient) { return { family: patient.name[0].family } }' };
  await install('operation', { operations: [{ name: 'family', type: 'read', resourceType: 'Patient', handler }] });
  const bare = await floor(token);
  const { perSecond } = await load([{ url: `${base}/Patient/${id}/$family`, token }]);
  report('JavaScript operation, audit included', perSecond, `${(perSecond / bare).toFixed(3)} of the floor`);

  const receiver = await startReceiver();
  const to = (path) => ({
    subscriptions: [
      { resourceType: 'Observation', events: ['create'], handler: { type: 'webhook', url: receiver.url + path } },
    ],
  });
  const code = { coding: [{ system: 'http://loinc.org', code: '8867-4' }] };
  const observation = { resourceType: 'Observation', status: 'final', code, subject: { reference: `Patient/${id}` } };
  const creates = [{ url: `${base}/Observation`, token, body: JSON.stringify(observation) }];
  let delivered = 0;

  async function measure(connections, seconds) {
    const { perSecond, p99ms } = await load(creates, { connections, seconds, warmSeconds: 0 });
    const deadline = Date.now() + 60_000;
    while ((await send('GET', 'App/healthy/$deliveries')).total.queued > 0 && Date.now() < deadline) await sleep(100);
    const delays = receiver.delays.splice(0).sort((a, b) => a - b);
    delivered += delays.length;
    return { perSecond, p99ms, median: delays[delays.length >> 1], p99: delays[Math.floor(delays.length * 0.99)] };
  }

  async function show(name, connections) {
    const { perSecond, p99ms, median, p99 } = await measure(connections, 5);
    const writes = `${Math.round(perSecond)} writes a second, whose own p99 is ${Math.round(p99ms)}`;
    report(`webhook p99, ${name}, ms`, p99, `median ${median}; ${writes}`);
    if (p99 > TARGET_MS) miss(`That is over ${TARGET_MS} ms.`);
  }

  await install('healthy', to('/'));
  await measure(WRITERS[0], 2);
  for (const connections of WRITERS) await show(`${connections} writers flat out`, connections);
  await install('hanging', to('/hang'));
  await show(`${WRITERS[0]} writers, another receiver hangs`, WRITERS[0]);
  const { total } = await send('GET', 'Observation?_summary=count');
  if (delivered < total) miss(`${total} writes, but ${delivered} webhooks.`);
  receiver.close();
});
