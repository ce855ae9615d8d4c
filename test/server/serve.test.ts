import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { get, request } from 'node:http';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { scratchFolder, testStorage } from '../support/database.ts';
import { fhirClient } from '../support/fhir.ts';
import { freePort } from '../support/ports.ts';
import { brazier, serveProcess } from '../support/process.ts';
import { preparedDatabase } from '../support/server.ts';

const oneLine = (text) => ({ status: 2, stderr: expect.stringMatching(new RegExp(`^brazier: .*${text}.*\\n$`)) });
const SLOW = { timeout: 30_000 };

let settings;
let token;
beforeAll(async () => {
  ({ settings, token } = await preparedDatabase(await testStorage('sqlite')));
});

test('the demo starts with no settings, and a token from the command outlasts a restart', async () => {
  const cwd = scratchFolder();
  let server = await serveProcess(['--demo'], { cwd });
  expect(server.output.stdout).toContain(`http://localhost:${server.port}`);
  expect(server.output.stdout).toMatch(/Sign in as clinician, password \w+/);
  const issued = await brazier(['token', '--scope', 'patient/*.rs', '--patient', 'demo-1'], { cwd });
  expect(issued).toEqual({ status: 0, stdout: expect.stringMatching(/^[\w-]+\.[\w-]+\.[\w-]+\n$/), stderr: '' });
  expect((await server.stop()).status).toBe(0);

  server = await serveProcess(['--demo'], { cwd });
  const fhir = fhirClient(server.base, issued.stdout.trim());
  expect([(await fhir.get('Patient/demo-1')).status, (await fhir.get('Patient/demo-2')).status]).toEqual([200, 404]);
  const { keys } = await (await fetch(`${server.url}/oauth2/jwks`)).json();
  const { kid, alg } = JSON.parse(Buffer.from(issued.stdout.split('.')[0], 'base64url'));
  expect([alg, Buffer.from(keys.find((key) => key.kid === kid).n, 'base64url').length * 8]).toEqual(['RS384', 3072]);
  await server.stop();
});

describe('a start that cannot work gives one clear line', () => {
  test('a taken port, with one process or several', async () => {
    const server = await serveProcess([], { settings });
    for (const more of [[], ['--workers', '2']]) {
      const second = await brazier(['serve', '--port', String(server.port), ...more], { settings });
      expect(second).toMatchObject(oneLine(`Port ${server.port} is already in use`));
    }
    await server.stop();
  });

  test('a data folder that cannot be made', async () => {
    const file = join(scratchFolder(), 'file');
    writeFileSync(file, '');
    expect(await brazier(['serve', '--data', join(file, 'data')])).toMatchObject(oneLine('data folder'));
  });

  test('a PostgreSQL that is not there, without its password', async () => {
    const result = await brazier(['serve', '--database', `postgres://u:hunter2@127.0.0.1:${await freePort()}/x`]);
    expect(result).toMatchObject(oneLine('database is unavailable'));
    expect(result.stderr).not.toContain('hunter2');
  });

  test('a bad value', async () => {
    expect(await brazier(['serve', '--port', '70000'])).toMatchObject(oneLine('server.port \\(from --port\\)'));
  });

  test('the demo beyond loopback, or on a database in real use', async () => {
    expect(await brazier(['serve', '--demo', '--host', '0.0.0.0'])).toMatchObject(oneLine('--force'));
    const port = String(await freePort());
    expect(await brazier(['serve', '--demo', '--port', port], { settings })).toMatchObject(oneLine('without --demo'));
  });
});

test('without --demo there is no login, only a set-up link, and SIGTERM lets a request finish', async () => {
  const server = await serveProcess([], { settings });
  expect(server.output.stdout).toContain('http://brazier.test/setup?');
  expect(server.output.stdout).not.toContain('password');

  const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json', expect: '100-continue' };
  const upload = request(`${server.base}/Patient`, { method: 'POST', headers });
  await once(upload, 'continue');
  const ended = server.stop('SIGTERM');
  const listening = () => fetch(`${server.url}/healthz`).then(Boolean, () => false);
  await expect.poll(listening, SLOW).toBe(false);
  upload.end('{"resourceType":"Patient"}');
  const [response] = await once(upload, 'response');
  expect(response.resume().statusCode).toBe(201);
  expect(await ended).toMatchObject({ status: 0, stderr: '' });
});

test('workers share the port and their metrics, and one that dies is replaced', async () => {
  const metricsToken = 'a-long-enough-metrics-token';
  const more = { 'metrics.token': metricsToken, 'log.level': 'debug', 'log.format': 'json' };
  const server = await serveProcess(['--workers', '2'], { settings: { ...settings, ...more } });
  let created = 0;
  /** The processes that have served a request, after sending one more on a new connection. */
  async function servers() {
    const reply = await fhirClient(server.base, token).post(
      'Patient',
      { resourceType: 'Patient' },
      { connection: 'close' },
    );
    if (reply.status === 201) created++;
    return [...new Set([...server.output.stdout.matchAll(/"pid":(\d+),"requestId"/g)].map(([, pid]) => Number(pid)))];
  }
  await expect.poll(servers, SLOW).toHaveLength(2);
  const [victim] = await servers();
  const scrape = async () => (await fhirClient(server.url, metricsToken).get('metrics')).text;
  await expect.poll(scrape, SLOW).toMatch(new RegExp(`_count\\{method="POST",.*status="201"\\} ${created}\\n`));

  const counted = async () => Number((await scrape()).match(/_count\{method="POST",.*status="201"\} (\d+)\n/)?.[1]);
  // A connection that was handed to the worker just before it died must end, and not wait forever.
  process.kill(victim, 'SIGSTOP');
  const ends = [];
  for (let sent = 0; sent < 2; sent++) {
    const probe = get(`${server.url}/healthz`, { agent: false }, (reply) => ends.push(reply.resume().statusCode));
    probe.on('error', ({ code }) => ends.push(code));
  }
  await expect.poll(() => ends, SLOW).toEqual([200]);
  process.kill(victim, 'SIGKILL');
  await expect.poll(() => ends, SLOW).toEqual([200, 'ECONNRESET']);
  await expect.poll(() => server.output.stdout, SLOW).toContain('A worker ended');
  // No scrape fails, and no count is lost, before, while or after the new worker starts.
  const deadline = Date.now() + SLOW.timeout;
  do expect(await counted()).toBe(created);
  while ((await servers()).length < 3 && Date.now() < deadline);
  expect([(await servers()).length, await counted()]).toEqual([3, created]);

  expect((await server.stop()).status).toBe(0);
});

test('config show gives each value with its source, hides secrets and makes no data folder', async () => {
  const cwd = scratchFolder();
  writeFileSync(join(cwd, 'brazier.toml'), '[upstream.auth]\npassword = "hunter2"\n[server]\nprot = 1');
  const { status, stdout, stderr } = await brazier(['config', 'show', '--port', '81'], { cwd });
  expect(status).toBe(0);
  expect(stdout).toMatch(/^server.port = 81 +# from --port$/m);
  expect(stdout).toMatch(/^upstream.auth.password = "\(hidden\)" +# from brazier.toml$/m);
  expect(stderr).toContain('nearest known one is server.port');
  expect(existsSync(join(cwd, 'brazier-data'))).toBe(false);
});

test('the command gives its version, and status 2 for a mistake', async () => {
  const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
  expect(await brazier(['--version'])).toMatchObject({ status: 0, stdout: `${version}\n` });
  expect(await brazier(['srve'])).toMatchObject({ status: 2, stderr: expect.stringContaining('serve') });
});
