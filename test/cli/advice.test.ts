import { exec } from 'node:child_process';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { clientWarnings } from '../../src/cli/client-advice.ts';
import { defaultValues } from '../../src/config/resolve.ts';
import { brazier } from '../support/process.ts';
import { testServer } from '../support/server.ts';

const QUICK_KEY = { 'auth.signing.algorithm': 'ES384' };
let server;
beforeAll(async () => {
  server = await testServer({ settings: QUICK_KEY });
  await server.store.put([{ resourceType: 'Patient', id: 'p1' }]);
});
afterAll(() => server.close());

const run = (...args) =>
  brazier(args, { settings: { ...server.storage, ...QUICK_KEY, 'server.base_url': server.url } });

test('the request that client add prints for a backend service gets a token', async () => {
  const scope = 'system/Observation.rs?category=laboratory&status=final system/Patient.rs';
  const { stdout, stderr } = await run('client', 'add', '--name', 'Lab', '--scope', scope);
  expect(stderr).toBe('');
  const env = { PATH: process.env.PATH, CLIENT_SECRET: stdout.match(/client_secret: (\w+)/)[1] };
  const reply = await promisify(exec)(stdout.slice(stdout.indexOf('curl ')), { env });
  expect(JSON.parse(reply.stdout).scope).toBe(scope);
});

test('client add tells an app where to begin, and warns of a client that cannot be used', async () => {
  const add = (...flags) => run('client', 'add', '--name', 'Chart', '--scope', 'patient/*.rs', ...flags);
  const usable = await add('--public', '--redirect-uri', 'https://app.example/callback');
  expect(usable.stderr).toBe('');
  expect((await fetch(usable.stdout.match(/\S+smart-configuration/)[0])).status).toBe(200);
  const { status, stdout, stderr } = await add('--json');
  expect(status).toBe(0);
  expect(stderr).toMatch(/^warning: Chart can never get a token/);
  expect(stderr).toContain(`brazier client edit ${JSON.parse(stdout).client_id} --redirect-uri`);
});

test.each([
  [{ type: 'public', scope: 'system/*.rs' }, {}, /never get a token.*public client/],
  [{ type: 'public', scope: 'system/*.rs user/*.rs' }, {}, /never be granted system\/\*\.rs,/],
  [{ scope: 'user/*.rs' }, { 'auth.allowed_scopes': ['system/*.rs'] }, /never get a token.*allowed_scopes/],
  [{ scope: 'user/*.rs', launchUri: 'https://app.example' }, {}, /needs the scope launch/],
  [{ scope: 'system/*.rs', jwks: 'http://localhost:8080/jwks' }, {}, /private address/],
  [{ scope: 'system/*.rs', jwks: 'http://[::1]/jwks' }, {}, /private address/],
  [
    { scope: 'system/*.rs', jwks: 'http://localhost:8080/jwks' },
    { 'outbound.allowed_hosts': ['localhost:8080'] },
    /^$/,
  ],
  [{ scope: 'system/*.rs', jwks: 'https://app.example/jwks' }, {}, /^$/],
  [{ scope: 'user/*.rs system/*.rs' }, { 'auth.allowed_scopes': ['user/Patient.r', 'system/*.r'] }, /^$/],
])('the warnings for the client %j', (fields, settings, expected) => {
  const client = { id: 'c', name: 'C', type: 'secret', redirectUris: ['https://app.example/callback'], ...fields };
  const warnings = clientWarnings(client, () => defaultValues(settings));
  expect(warnings.map(({ message }) => message).join('\n')).toMatch(expected);
});

test('an id that names nobody gets a warning, from the store or from an upstream', async () => {
  const missing = { status: 0, stderr: expect.stringMatching(/^warning: Patient\/typo does not exist.*\n/) };
  const token = ['token', '--scope', 'patient/*.rs', '--patient'];
  expect(await run(...token, 'Patient/typo')).toMatchObject(missing);
  expect(await run('user', 'add', 'pat', '--invite', '--fhir-user', 'Patient/typo')).toMatchObject(missing);

  const upstream = {
    'upstream.url': server.base,
    'upstream.auth.type': 'bearer',
    'upstream.auth.token': await server.token(),
  };
  const gateway = await testServer({ settings: { ...QUICK_KEY, ...upstream } });
  onTestFinished(() => gateway.close());
  const settings = { ...gateway.storage, ...QUICK_KEY, ...upstream };
  expect(await brazier([...token, 'typo'], { settings })).toMatchObject(missing);
  expect(await brazier([...token, 'p1'], { settings })).toMatchObject({ status: 0, stderr: '' });
});
