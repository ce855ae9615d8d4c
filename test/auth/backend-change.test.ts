// A patient's id must never be carried to a backend where it means someone else.
import { once } from 'node:events';
import { request } from 'node:http';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { silentLogger } from '../../src/config/runtime.ts';
import { ENGINES, scratchFolder, testStorage } from '../support/database.ts';
import { fhirClient } from '../support/fhir.ts';
import { userAgent } from '../support/oauth.ts';
import { brazier } from '../support/process.ts';
import { testServer } from '../support/server.ts';
import { OFFLINE, outcome, PASSWORD, smartWorld } from './world.ts';

let other;
let credentials;
beforeAll(async () => {
  other = await testServer();
  await other.store.put([{ resourceType: 'Patient', id: 'p1', name: [{ family: 'Stranger' }] }]);
  credentials = { 'upstream.auth.type': 'bearer', 'upstream.auth.token': await other.token() };
});
afterAll(() => other.close());

const warningsIn = (lines) => ({ ...silentLogger, warn: (_fields, message) => lines.push(message) });

async function signIn(w, username) {
  return (await userAgent(w.url).open(`${w.url}/login`)).submit({ username, password: PASSWORD });
}

/** One of everything that names a patient, and a function that tries them all without using any up but the code. */
async function patientBound(w) {
  const [picked, own] = [await w.grant(OFFLINE), await w.grant('user/*.rs', { username: 'pat' })];
  const command = await w.token('patient/*.rs', 'p1');
  const { launch } = await w.auth.launches.create({ clientId: w.app.id, patient: 'p1' });
  const { exchange } = await w.authorize();
  const consentPage = await w.authorize({}, { stopAt: 'consent' });
  const reopen = () => consentPage.agent.open(`${w.url}/oauth2/authorize?interaction=${interaction}`);
  const [interaction] = consentPage.forms.at(-1).fields.interaction;
  const working = async () => ({
    picked: (await w.status(picked.access_token)) === 200,
    own: (await w.status(own.access_token)) === 200,
    command: (await w.status(command)) === 200,
    refresh: (await w.introspect(picked.refresh_token)).active,
    launch: (await w.refusal({ launch })) === undefined,
    unfinished: (await reopen()).status === 200,
    patient: (await signIn(w, 'pat')).status === 200,
    carer: (await signIn(w, 'carer')).status === 200,
  });
  const all = (value) => ({
    picked: value,
    own: value,
    command: value,
    refresh: value,
    launch: value,
    unfinished: value,
    patient: value,
    carer: value,
  });
  return { picked, exchange, working, all };
}

describe.each(ENGINES)('on %s', (engine) => {
  async function world() {
    const warnings = [];
    const w = await smartWorld({ engine, settings: credentials, logger: warningsIn(warnings) });
    onTestFinished(() => w.close());
    return { ...w, warnings, use: (url) => w.settings.save({ 'upstream.url': url }) };
  }

  test('a change suspends all that names a patient and nothing else, until it is the same data', async () => {
    const w = await world();
    const { picked, exchange, working, all } = await patientBound(w);
    const [staff, service, revoked] = [await w.grant('user/*.rs'), await w.token(), await w.grant(OFFLINE)];
    const { agent } = await w.signedIn('pat');
    expect(await working()).toEqual(all(true));

    await w.use(other.base);
    expect(w.warnings).toEqual([expect.stringContaining(`from the built-in store to ${other.base}`)]);
    expect(await working()).toEqual(all(false));
    expect((await agent.open(`${w.url}/patients`)).url).toContain('/login');
    expect((await fhirClient(w.base, picked.access_token).get('Patient/p1')).text).toContain('suspended');
    expect((await signIn(w, 'pat')).text).toContain('suspended');
    for (const reply of [await w.refresh(picked.refresh_token), await w.post('token', exchange)])
      expect(outcome(reply)).toEqual([400, 'temporarily_unavailable']);
    expect([await w.status(staff.access_token), await w.status(service)]).toEqual([200, 200]);
    await w.post('revoke', { token: revoked.refresh_token });

    const [doctor, root] = [await w.visitor('doctor'), await w.visitor('root')];
    const answer = { from: 'store', to: other.base, data: 'same' };
    expect((await doctor.get('/')).text).not.toContain('same data');
    expect((await doctor.post('/configure/backend', answer)).status).toBe(403);
    expect((await root.get('/')).text).toContain(`name="to" value="${other.base}"`);
    expect((await root.post('/configure/backend', answer)).text).toContain('Resumed');
    expect(await working()).toEqual(all(true));
    expect((await w.refresh(picked.refresh_token)).status).toBe(200);
    expect((await w.post('token', exchange)).status).toBe(200);
    expect(await w.status(revoked.access_token)).toBe(401);

    await w.use('');
    expect(await working()).toEqual(all(false));
  });

  test('roles that may name ids give nothing on another backend, until they and their users are confirmed', async () => {
    const w = await world();
    const inCare = { resourceType: 'Patient', id: 'cared', generalPractitioner: [{ reference: 'Practitioner/doc' }] };
    for (const { store } of [w, other]) await store.put([inCare]);
    const roles = [
      { name: 'own', scope: 'user/*.rs', patients: 'general-practitioner=%user' },
      { name: 'listed', scope: 'user/*.rs', patients: '_id=cared' },
      { name: 'filtered', scope: 'user/Patient.rs?general-practitioner=doc' },
    ];
    const saveRoles = () => Promise.all(roles.map((role) => w.auth.roles.save(role)));
    await saveRoles();
    const tokens = [];
    for (const name of ['own', 'listed', 'filtered', 'read-only']) {
      await w.addUser(name, { fhirUser: 'Practitioner/doc', roles: [name] });
      tokens.push(await w.auth.tokens.issue({ scope: 'user/*.rs', user: name }));
    }
    const reading = () => Promise.all(tokens.map(async (token) => (await w.status(token, 'Patient/cared')) === 200));
    const answer = (from, to, sameData) => w.auth.backends.answer({ from, to, sameData });
    expect(await reading()).toEqual([true, true, true, true]);

    await w.use(other.base);
    expect(await reading()).toEqual([false, false, false, true]);
    expect(await answer('store', other.base, true)).toMatchObject({ logins: 2, roles: 3 });
    expect(await reading()).toEqual([true, true, true, true]);

    await w.use('');
    await answer(other.base, 'store', false);
    expect(await reading()).toEqual([false, false, false, true]);
    await saveRoles();
    expect(await reading()).toEqual([false, true, true, true]);
    await w.auth.users.update('own', { fhirUser: 'Practitioner/doc' });
    tokens[0] = await w.auth.tokens.issue({ scope: 'user/*.rs', user: 'own' });
    expect(await reading()).toEqual([true, true, true, true]);
  });

  test('different data ends grants, codes and pending launches for good, and logins wait for a new link', async () => {
    const w = await world();
    const { exchange, working, all } = await patientBound(w);
    await w.use(other.base);
    const since = (await w.grant(OFFLINE)).access_token;
    const answer = { from: 'store', to: other.base, sameData: false };
    await expect(w.auth.backends.answer({ ...answer, to: 'https://earlier.example' })).rejects.toThrow('changed again');
    expect(await w.auth.backends.answer(answer)).toMatchObject({ grants: 4, logins: 2 });
    expect([await working(), await w.status(since), await w.auth.backends.suspensions()]).toEqual([
      all(false),
      200,
      [],
    ]);
    await w.auth.users.update('pat', { fhirUser: 'Patient/p1' });
    expect(await working()).toEqual({ ...all(false), patient: true });

    await w.use('');
    expect([await working(), await w.status(since)]).toEqual([{ ...all(false), carer: true }, 401]);
    expect(outcome(await w.post('token', exchange))).toEqual([400, 'invalid_grant']);
  });
});

test('going back resumes, another spelling changes nothing, and replaced data ends everything', async () => {
  const w = await smartWorld({ settings: credentials });
  onTestFinished(() => w.close());
  await w.settings.save({ 'upstream.url': other.base });
  const token = await w.token('patient/*.rs', 'p1');
  await w.settings.save({ 'upstream.resource_path': '/tenant' });
  expect(await w.status(token)).toBe(401);
  await w.settings.save({ 'upstream.url': `${other.url}/`, 'upstream.resource_path': '/fhir/' });
  expect(await w.status(token)).toBe(200);

  await w.settings.save({ 'upstream.url': '' });
  const { working, all } = await patientBound(w);
  expect((await (await w.visitor('root')).post('/configure/backend/replaced')).text).toContain('Revoked (grants: 4,');
  expect(await working()).toEqual(all(false));
});

test('a request whose body arrives after the change is refused', async () => {
  const server = await testServer({ settings: credentials });
  onTestFinished(() => server.close());
  const client = await server.client('patient/*.rs', 'p1');
  await client.get('Patient');
  const headers = {
    authorization: `Bearer ${client.token}`,
    'content-type': 'application/x-www-form-urlencoded',
    expect: '100-continue',
  };
  const slow = request(`${server.base}/Patient/_search`, { method: 'POST', headers, agent: false });
  await once(slow, 'continue');
  await server.settings.save({ 'upstream.url': other.base });
  const [reply] = await once(slow.end('_id=p1'), 'response');
  expect(reply.resume().statusCode).toBe(401);
});

test('a restart or a restore with another upstream suspends, and the command answers', async () => {
  const first = await testServer();
  await first.store.put([{ resourceType: 'Patient', id: 'p1' }]);
  const token = await first.token('patient/*.rs', 'p1');
  const read = async (server, bearer = token) => (await fhirClient(server.base, bearer).get('Patient/p1')).status;
  const run = (storage, ...args) => brazier(args, { settings: storage });
  const [file, warnings] = [join(scratchFolder(), 'backup'), []];
  const moved = { ...credentials, 'upstream.url': other.base };
  await run(first.storage, 'backup', file);
  const second = await first.restart({ settings: moved, logger: warningsIn(warnings) });
  onTestFinished(() => second.close());
  expect([await read(second), warnings]).toEqual([401, [expect.stringContaining('brazier backend same-data')]]);

  // The commands do not have the server's settings.
  expect(JSON.parse((await run(second.storage, 'backend', 'status', '--json')).stdout)).toEqual({
    backend: other.base,
    suspended: [{ from: 'store', grants: 1, launches: 0, logins: 0 }],
  });
  const fresh = await run(second.storage, 'token', '--scope', 'patient/*.rs', '--patient', 'p1');
  expect(await read(second, fresh.stdout.trim())).toBe(200);
  expect((await run(second.storage, 'backend', 'same-data')).stdout).toContain('Resumed (grants: 1,');
  await expect.poll(() => read(second), { timeout: 10_000 }).toBe(200);

  const storage = await testStorage(ENGINES.at(-1));
  await run(storage, 'restore', file);
  const restored = await testServer({ settings: { ...storage, ...moved } });
  onTestFinished(() => restored.close());
  expect(await read(restored)).toBe(401);
  expect((await run(storage, 'backend', 'different-data', '--from', 'store')).stdout).toContain('Revoked (grants: 1,');
  expect((await fhirClient(restored.base, token).get('Patient/p1')).text).toContain('revoked');
});

test('the commands say which roles are suspended, and how to bring them back', async () => {
  const data = scratchFolder();
  const moved = ['--upstream', other.base];
  const run = (...args) => brazier([...args, '--data', data]);
  const suspended = async () => (await run('role', 'list', ...moved)).stderr.match(/(?<=^The role ).* is suspended/gm);
  const saveWard = (...flags) => run('role', 'add', 'ward', '--scope', 'user/*.rs', '--patients', '_id=p1', ...flags);
  const RESAVE = 'Those roles stay suspended until you save them again, with brazier role add';
  await saveWard();

  // The roles that come with Brazier name no ids, so they go on working.
  expect(await suspended()).toEqual(['ward is suspended']);
  const different = (await run('backend', 'different-data', ...moved)).stdout;
  expect(different).toContain('roles: 1');
  expect(different).toContain(RESAVE);
  expect(await suspended()).toEqual(['ward is suspended']);
  await saveWard(...moved);
  expect(await suspended()).toBeNull();

  expect((await run('backend', 'replaced', ...moved)).stdout).toContain(RESAVE);
  expect(await suspended()).toEqual(['ward is suspended']);
  await run('role', 'remove', 'ward');
  expect((await run('backend', 'replaced', ...moved)).stdout).not.toContain(RESAVE);
}, 60_000);
