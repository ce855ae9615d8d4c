import { decodeJwt } from 'jose';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { fhirClient } from '../support/fhir.ts';
import { userAgent } from '../support/oauth.ts';
import { CALLBACK, outcome, PASSWORD, smartWorld, VITALS } from './world.ts';

let w;
beforeAll(async () => {
  w = await smartWorld({ prefix: '/ehr', settings: { 'limits.token_attempts': 1000 } });
});
afterAll(() => w.close());

const refusal = async (changes) => (await userAgent(w.url).open(w.request(changes).url)).returned;

describe('discovery', () => {
  test.each(['', '/fhir', '/oauth2/proxy'])('is JSON for anyone under "%s", whatever Accept says', async (base) => {
    const headers = { accept: 'text/html', origin: 'https://other.example' };
    const reply = await fetch(`${w.url}${base}/.well-known/smart-configuration`, { headers });
    expect(reply.headers.get('content-type')).toMatch(/^application\/json/);
    expect(reply.headers.get('access-control-allow-origin')).toBe('*');
    expect(await reply.json()).toMatchObject({
      issuer: `${w.url}/oauth2`,
      jwks_uri: `${w.url}/oauth2/jwks`,
      authorization_endpoint: `${w.url}/oauth2/authorize`,
      token_endpoint: `${w.url}/oauth2/token`,
      revocation_endpoint: `${w.url}/oauth2/revoke`,
      introspection_endpoint: `${w.url}/oauth2/introspect`,
      response_types_supported: ['code'],
      grant_types_supported: ['authorization_code', 'refresh_token', 'client_credentials'],
      code_challenge_methods_supported: ['S256'],
      token_endpoint_auth_methods_supported: expect.arrayContaining(['private_key_jwt', 'client_secret_basic']),
      token_endpoint_auth_signing_alg_values_supported: ['RS384', 'ES384', 'RS256', 'ES256'],
    });
  });

  test('names the capabilities as SMART defines them', async () => {
    const expected = `launch-ehr launch-standalone authorize-post client-public client-confidential-symmetric
      client-confidential-asymmetric sso-openid-connect context-banner context-style context-ehr-patient
      context-ehr-encounter context-standalone-patient context-standalone-encounter permission-offline
      permission-online permission-patient permission-user permission-v1 permission-v2`;
    expect((await w.json('/.well-known/smart-configuration')).capabilities).toEqual(expected.split(/\s+/));
  });

  test('every supported scope can be granted, and the management endpoint shows the grant', async () => {
    const { scopes_supported, management_endpoint } = await w.json('/.well-known/smart-configuration');
    const client = await w.addClient({ name: 'Everything', type: 'secret', scope: scopes_supported.join(' ') });
    const { launch } = await w.auth.launches.create({ clientId: client.id, patient: 'p1' });
    const agent = userAgent(w.url);
    const byUser = await w.grant(client.scope, { client, agent, request: { launch } });
    const byService = await w.backendToken({ scope: client.scope }, client.headers);
    expect(`${byUser.scope} ${byService.body.scope}`.split(' ')).toEqual(scopes_supported);
    expect((await agent.open(management_endpoint)).text).toContain('Everything');
  });

  test('the CapabilityStatement is open to any origin and has the endpoints', async () => {
    const { body, headers } = await fhirClient(w.base).get('metadata', { origin: 'https://other.example' });
    expect(headers.get('access-control-allow-origin')).toMatch(/^(\*|https:\/\/other.example)$/);
    expect(body.fhirVersion).toBe('4.0.1');
    const [{ security, resource }] = body.rest;
    expect(security.extension[0].extension).toContainEqual({ url: 'token', valueUri: `${w.url}/oauth2/token` });
    expect(resource.find(({ type }) => type === 'Observation').searchParam.map(({ name }) => name)).toContain(
      'patient',
    );
  });
});

describe('the authorization request', () => {
  test("works as another site's POST, which carries no cookie, and keeps the session", async () => {
    const { agent } = await w.signedIn();
    const page = await agent.open(`${w.url}/oauth2/authorize`, w.request().fields, { withCookies: false });
    expect(page.choices('patient')).toContain('p1');
    expect((await agent.walk(page)).returned).toEqual({ code: expect.stringMatching(/^[\w-]+$/), state: 'xyz' });
  });

  test.each([
    [{ response_type: undefined }, 'invalid_request'],
    [{ response_type: 'token' }, 'unsupported_response_type'],
    [{ response_mode: 'fragment' }, 'invalid_request'],
    [{ scope: undefined }, 'invalid_request'],
    [{ scope: ['openid', 'profile'] }, 'invalid_request'],
    [{ scope: 'system/*.rs' }, 'invalid_scope'],
    [{ aud: undefined }, 'invalid_request'],
    [{ aud: 'https://counterfeit.example/fhir' }, 'invalid_request'],
    [{ resource: 'https://counterfeit.example/fhir' }, 'invalid_request'],
    [{ code_challenge: undefined }, 'invalid_request'],
    [{ code_challenge: 'short' }, 'invalid_request'],
    [{ code_challenge_method: undefined }, 'invalid_request'],
    [{ code_challenge_method: 'plain' }, 'invalid_request'],
    [{ launch: 'unknown' }, 'invalid_request'],
    [{ nonce: 'a\0b' }, 'invalid_request'],
    [{ request: 'a.b.c' }, 'request_not_supported'],
    [{ prompt: 'none' }, 'login_required'],
    [{ max_age: '-1' }, 'invalid_request'],
  ])('%o goes back to the app as %s', async (changes, error) => {
    expect(await refusal(changes)).toEqual({ error, error_description: expect.stringMatching(/\w/), state: 'xyz' });
  });

  test('needs a state', async () => {
    expect(await refusal({ state: undefined })).toEqual({
      error: 'invalid_request',
      error_description: 'The parameter state is missing.',
    });
  });

  test.each([
    [{ client_id: 'nobody' }, 'No app is registered'],
    [{ client_id: undefined }, 'client_id is missing'],
    [{ redirect_uri: undefined }, 'redirect_uri is missing'],
    [{ redirect_uri: `${CALLBACK}/` }, 'by a trailing slash'],
    [{ redirect_uri: 'https://app.example/Callback' }, 'in upper and lower case'],
    [{ redirect_uri: 'https://app.example:8443/callback' }, 'in its port'],
    [{ redirect_uri: `${CALLBACK}?next=1` }, 'in its query'],
    [{ redirect_uri: 'https://other.example/<script>' }, 'https://other.example/<script> is not registered'],
  ])('%o gets a page and no redirect', async (changes, cause) => {
    const page = await userAgent(w.url).open(w.request(changes).url);
    expect(page).toMatchObject({ status: 400, location: null, text: expect.stringContaining(cause) });
    expect(page.html).not.toContain('/<script>');
  });

  test('aud may be either FHIR base, with a trailing slash, or be given as resource', async () => {
    for (const changes of [
      { aud: `${w.base}/` },
      { aud: `${w.url}/oauth2/proxy` },
      { aud: undefined, resource: w.base },
    ]) {
      expect(await w.status((await w.grant('patient/*.rs', { request: changes })).access_token)).toBe(200);
    }
  });

  test("state comes back unchanged, after the redirect URI's own query", async () => {
    const redirect_uri = 'com.example.app:/done?a=b%20c,d';
    const client = await w.addClient({ redirectUris: `${CALLBACK}, ${redirect_uri}` });
    for (const state of ['1', 'a b+c&d=é#%41']) {
      const { location, returned } = await w.authorize({ client_id: client.id, redirect_uri, state });
      expect(location).toMatch(/^com\.example\.app:\/done\?a=b%20c,d&code=/);
      expect(returned.state).toBe(state);
    }
  });

  test('prompt=login and max_age ask a signed-in user to sign in again', async () => {
    const { agent } = await w.signedIn();
    w.advance(100);
    const asksPassword = async (changes) => (await agent.open(w.request(changes).url)).choices('password').length > 0;
    expect([await asksPassword({ prompt: 'login' }), await asksPassword({ max_age: '50' })]).toEqual([true, true]);
    expect(await asksPassword({ max_age: '500' })).toBe(false);
    expect((await w.authorize({ prompt: 'login' }, { agent })).returned).toHaveProperty('code');
  });
});

describe('consent', () => {
  test('is in plain words, warns that a wildcard covers future data, and cannot be framed by others', async () => {
    const page = await w.authorize(
      { scope: `patient/*.rs patient/Observation.cu?category=${VITALS}` },
      { stopAt: 'consent' },
    );
    expect(page.text).toMatch(/Read and search all of this patient’s health data, including .* in the future/);
    expect(page.text).toMatch(/Add and change this patient’s observations.* only where category is vital-signs/);
    expect(page.text).toContain('Test First');
    expect(page.headers.get('content-security-policy')).toMatch(/default-src 'none'.*frame-ancestors 'self'/);
    expect(page.headers.get('cache-control')).toBe('no-store');
  });

  test('lets the user grant less, but the form cannot grant more', async () => {
    const scope = ['patient/Observation.rs', 'user/*.cruds'];
    const reply = await w.grant('launch/patient patient/Observation.rs patient/Encounter.rs offline_access', { scope });
    expect(reply.scope).toBe('launch/patient patient/Observation.rs');
    expect(reply.refresh_token).toBeUndefined();
    expect(await w.status(reply.access_token, 'Encounter/e1')).toBe(403);
  });

  test.each([{ decision: 'deny' }, { scope: [] }])('%o is access_denied', async (answers) => {
    expect((await w.authorize({}, answers)).returned).toEqual({
      error: 'access_denied',
      error_description: expect.any(String),
      state: 'xyz',
    });
  });

  test('needs the CSRF token and a POST, and is given once', async () => {
    const page = await w.authorize({}, { stopAt: 'consent' });
    expect(await page.submit({ decision: 'allow', csrf: 'forged' })).toMatchObject({ status: 403, location: null });
    const [{ action, fields }] = page.forms;
    const byGet = await page.agent.open(`${action}?${new URLSearchParams({ ...fields, decision: 'allow' })}`);
    expect(byGet.location).toBeNull();
    expect((await page.submit({ decision: 'allow' })).returned).toHaveProperty('code');
    expect(await page.submit({ decision: 'allow' })).toMatchObject({ status: 400, location: null });
  });

  test('a standing consent lasts until it is withdrawn, and never has system scopes', async () => {
    const { grants } = w.auth;
    const { id } = w.confidential;
    const has = (scope, user = 'doctor') => grants.hasConsented(user, id, scope);
    const url = grants.consentUrl(id, 'user/Observation.rs system/*.rs');
    const agent = userAgent(w.url);
    const page = await agent.walk(url, { username: 'doctor', password: PASSWORD, stopAt: 'consent' });
    await page.submit({ decision: 'deny' });
    expect((await page.submit({ decision: 'allow', csrf: 'forged' })).status).toBe(403);
    expect(await has('user/Observation.r')).toBe(false);
    expect((await page.submit({ decision: 'allow' })).text).toContain('Consent given');
    expect([await has('user/Observation.r'), await has('system/*.rs'), await has('user/Observation.r', 'pat')]).toEqual(
      [true, false, false],
    );
    const [consent] = await grants.list({ kind: 'consent' });
    expect(await grants.withdraw(consent.id, { owner: 'pat' })).toBe(false);
    expect(await grants.withdraw(consent.id, { owner: 'doctor' })).toBe(true);
    expect(await has('user/Observation.r')).toBe(false);
  });
});

describe('scopes', () => {
  test('are matched to the registration by meaning, and keep their spelling', async () => {
    const client = await w.addClient({ scope: 'patient/*.rs' });
    const scope = `patient/Patient.read patient/Encounter.r patient/Observation.rs?category=${VITALS}`;
    const reply = await w.grant(`${scope} user/*.rs openid`, { client });
    expect(reply.scope).toBe(scope);
    const statuses = [
      'Observation/vital1',
      'Observation/lab1',
      'Observation/vital2',
      'Encounter/e1',
      'Encounter?patient=p1',
    ];
    expect(await Promise.all(statuses.map((path) => w.status(reply.access_token, path)))).toEqual([
      200, 404, 404, 200, 403,
    ]);
  });

  test('one that is wider than the registration is cut down to it', async () => {
    const client = await w.addClient({ scope: 'patient/Observation.rs' });
    expect((await w.grant('patient/*.*', { client })).scope).toBe('patient/Observation.read');
  });

  test.each([
    'patient/Observation.sr',
    'patient/Observation.reads',
    'patient/Observations.rs',
    'patient/Observation.rs?nonsense=1',
    'patient/Observation.rs?_count=1',
    'patient/Observation.rs?code:in=http://example.org/set',
    'patient/Observation.rs?patient.name=First',
    'patient/Observation.rs?_filter=status',
    'patient/Observation.rs?category=',
    'patient/*.rs?category=laboratory',
    'patient/AuditEvent.rs',
  ])('%s is never granted', async (scope) => {
    expect(await refusal({ scope })).toMatchObject({ error: 'invalid_scope' });
    await expect(w.addClient({ scope })).rejects.toMatchObject({ faults: { scope: expect.stringContaining(scope) } });
  });

  test('each keeps its own level', async () => {
    const { access_token } = await w.grant('user/Encounter.rs patient/Observation.rs');
    expect([await w.status(access_token, 'Encounter/e2'), await w.status(access_token, 'Observation/vital2')]).toEqual([
      200, 404,
    ]);
  });

  test("a patient's user scopes reach only their own record", async () => {
    const { access_token } = await w.grant('user/*.rs', { username: 'pat' });
    expect([await w.status(access_token, 'Patient/p1'), await w.status(access_token, 'Patient/p2')]).toEqual([
      200, 404,
    ]);
  });

  test('no user gives system scopes, and only an administrator gives App and AuditEvent', async () => {
    const [scope, client] = ['user/*.rs user/App.cruds user/AuditEvent.rs system/*.rs', w.confidential];
    const doctor = await w.grant(scope, { client });
    expect(doctor.scope).toBe('user/*.rs');
    expect(await w.status(doctor.access_token, 'AuditEvent')).toBe(403);
    const root = await w.grant(scope, { client, username: 'root' });
    expect(root.scope).toBe('user/*.rs user/App.cruds user/AuditEvent.rs');
    expect(await w.status(root.access_token, 'AuditEvent')).toBe(200);
  });

  test("the server's list bounds every client, refreshes too, and discovery follows it", async () => {
    const earlier = await w.grant('patient/*.rs offline_access');
    await w.settings.save({
      'auth.allowed_scopes': ['patient/Observation.read', 'system/Patient.r', 'offline_access'],
    });
    try {
      expect((await w.grant('openid patient/*.rs user/*.rs')).scope).toBe('patient/Observation.rs');
      expect((await w.refresh(earlier.refresh_token)).body.scope).toBe('patient/Observation.rs offline_access');
      expect((await w.backendToken({}, w.confidential.headers)).body.scope).toBe('system/Patient.r');
      const discovery = await w.json('/.well-known/smart-configuration');
      expect(discovery.scopes_supported).toContain('patient/Observation.rs');
      expect(discovery.capabilities).not.toContain('sso-openid-connect');
      expect(discovery).not.toHaveProperty('issuer');
    } finally {
      await w.settings.save({ 'auth.allowed_scopes': '' });
    }
  });
});

describe('a standalone launch', () => {
  test('the picker finds patients by name, birth date, id and identifier', async () => {
    const { agent } = await w.signedIn();
    const picker = await agent.open(w.request().url);
    expect(picker.choices('patient')).toEqual(['p1', 'p2', 'p3']);
    expect(picker.text).toContain('Second <b>');
    const searches = {
      'test fir': ['p1'],
      '1970-01-02': ['p1'],
      p3: ['p3'],
      'MRN-2': ['p2'],
      'a\\|$ %': [],
      '2020-13-45': [],
    };
    for (const [search, ids] of Object.entries(searches)) {
      const page = await picker.submit({ search });
      expect([search, page.status, page.choices('patient')]).toEqual([search, 200, ids]);
    }
    expect((await picker.submit({ patient: 'missing' })).choices('patient')).toHaveLength(3);
  });

  test('the picker pages through many patients', async () => {
    const many = Array.from({ length: 30 }, (_, n) => ({
      resourceType: 'Patient',
      id: `z${n}`,
      name: [{ family: `Zed${n}` }],
    }));
    await w.store.put(many);
    const { agent } = await w.signedIn();
    const first = await (await agent.open(w.request().url)).submit({ search: 'zed' });
    const second = await first.submit({ cursor: first.choices('cursor')[0] });
    expect([...first.choices('patient'), ...second.choices('patient')].sort()).toEqual(many.map(({ id }) => id).sort());
  });

  test('a patient scope brings a patient into context, and user scopes alone do not', async () => {
    expect(await w.grant('patient/Patient.r', { patient: 'p2' })).toMatchObject({
      patient: 'p2',
      need_patient_banner: true,
    });
    expect(await w.grant('user/Patient.r launch')).toEqual(expect.not.objectContaining({ patient: expect.anything() }));
  });

  test.each([
    ['pat', 'p1', 'patient/*.rs user/*.rs'],
    ['carer', 'p2', 'patient/*.rs'],
  ])('%s gets no picker and cannot choose another patient', async (username, patient, scope) => {
    const { agent } = await w.signedIn(username);
    const { url, verifier } = w.request({ scope: 'patient/*.rs user/*.rs' });
    const consent = await agent.open(url);
    expect(consent.choices('patient')).toEqual([]);
    const { code } = (await consent.submit({ decision: 'allow', patient: 'p3' })).returned;
    const exchange = {
      grant_type: 'authorization_code',
      code,
      code_verifier: verifier,
      client_id: w.app.id,
      redirect_uri: CALLBACK,
    };
    expect((await w.post('token', exchange)).body).toMatchObject({ patient, scope });
  });

  test("the encounter picker offers only the patient's, the latest first", async () => {
    const { agent } = await w.signedIn();
    const picker = await (await agent.open(w.request({ scope: 'launch/encounter patient/*.rs' }).url)).submit({
      patient: 'p1',
    });
    expect(picker.choices('encounter')).toEqual(['e1b', 'e1']);
    expect((await picker.submit({ encounter: 'e2' })).choices('encounter')).toEqual(['e1b', 'e1']);
    expect(await w.grant('launch/encounter patient/*.rs', { encounter: 'e1' })).toMatchObject({
      patient: 'p1',
      encounter: 'e1',
    });
    expect((await w.grant('launch/encounter patient/*.rs', { patient: 'p3' })).scope).toBe('patient/*.rs');
  });
});

describe('an EHR launch', () => {
  async function createLaunch(body = {}, headers = w.confidential.headers) {
    const reply = await fetch(`${w.url}/oauth2/launch`, {
      method: 'POST',
      headers: { ...headers, 'content-type': 'application/json' },
      body: JSON.stringify({ client_id: w.app.id, patient: 'p2', ...body }),
    });
    return { status: reply.status, body: await reply.json() };
  }

  test('opens the launch URL, and its context comes back at the top level, on refresh and on introspection', async () => {
    const fhirContext = [
      { reference: 'Condition/c1' },
      { canonical: 'https://example.org/Questionnaire/q', type: 'Questionnaire' },
      { reference: 'Patient/p3', role: 'https://example.org/donor' },
    ];
    const context = {
      patient: 'p2',
      encounter: 'e2',
      fhirContext,
      need_patient_banner: false,
      intent: 'review',
      tenant: 't1',
    };
    const { status, body } = await createLaunch({ ...context, user: 'doctor' });
    expect(status).toBe(201);
    const { launch, ...others } = Object.fromEntries(new URL(body.launch_url).searchParams);
    expect(others).toEqual({ v: '1', iss: w.base });
    const scope = 'launch launch/condition patient/*.rs offline_access';
    const reply = await w.grant(scope, { request: { launch } });
    expect(reply).toMatchObject({ ...context, scope });
    expect((await w.post('introspect', { token: reply.access_token }, w.confidential.headers)).body).toMatchObject(
      context,
    );
    expect((await w.refresh(reply.refresh_token)).body).toMatchObject({
      ...context,
      smart_style_url: reply.smart_style_url,
    });
    expect(await (await fetch(reply.smart_style_url)).json()).toHaveProperty('color_background');
  });

  test('is honoured with only launch/patient, and the form cannot change its patient', async () => {
    const { launch } = (await createLaunch()).body;
    const consent = await w.authorize({ launch }, { stopAt: 'consent' });
    const { code } = (await consent.submit({ decision: 'allow', patient: 'p1' })).returned;
    expect((await w.post('token', { ...consent.exchange, code })).body.patient).toBe('p2');
  });

  test('is bound to its client, works once and expires', async () => {
    const { launch } = (await createLaunch()).body;
    expect(await refusal({ launch, client_id: w.confidential.id })).toMatchObject({ error: 'invalid_request' });
    const waiting = await w.authorize({ launch }, { stopAt: 'consent' });
    await w.grant('launch patient/*.rs', { request: { launch } });
    expect((await waiting.submit({ decision: 'allow' })).returned).toMatchObject({ error: 'invalid_request' });
    const late = (await createLaunch()).body.launch;
    w.advance(301);
    for (const value of [launch, late])
      expect(await refusal({ launch: value })).toMatchObject({ error: 'invalid_request' });
  });

  test('is bound to its user, and a patient cannot take one for another patient', async () => {
    const { agent } = await w.signedIn('root');
    const page = await agent.open(w.request({ launch: (await createLaunch({ user: 'doctor' })).body.launch }).url);
    expect(page.text).toContain('This launch is for doctor');
    const { launch } = (await createLaunch()).body;
    expect((await w.authorize({ launch }, { username: 'pat' })).returned).toMatchObject({ error: 'access_denied' });
  });

  test("only the administrator's own session completes a launch as another user", async () => {
    const [root, other, doctor] = [await w.signedIn('root'), await w.signedIn('root'), await w.signedIn()];
    const input = { clientId: w.app.id, user: 'pat' };
    await expect(w.auth.launches.create({ ...input, session: doctor.session })).rejects.toHaveProperty('faults.user');
    const { launch } = await w.auth.launches.create({ ...input, session: root.session });
    expect((await other.agent.open(w.request({ launch }).url)).choices('password')).toHaveLength(1);
    const reply = await w.grant('launch openid fhirUser user/AuditEvent.rs', {
      agent: root.agent,
      request: { launch },
    });
    expect(reply).toMatchObject({ patient: 'p1', scope: 'launch openid fhirUser' });
    expect(decodeJwt(reply.id_token).fhirUser).toBe(`${w.base}/Patient/p1`);
  });

  test('the endpoint takes a service that may read patients, and no one else', async () => {
    const bearer = (token) => ({ authorization: `Bearer ${token}` });
    const plain = await w.addClient({ type: 'secret' });
    expect((await createLaunch({}, bearer(await w.token('system/Patient.r')))).status).toBe(201);
    expect(outcome(await createLaunch({}, {}))).toEqual([401, 'invalid_client']);
    expect(outcome(await createLaunch({}, bearer('nonsense')))).toEqual([401, 'invalid_token']);
    expect(outcome(await createLaunch({}, plain.headers))).toEqual([403, 'insufficient_scope']);
    expect(outcome(await createLaunch({}, bearer((await w.grant('user/*.rs')).access_token)))).toEqual([
      403,
      'insufficient_scope',
    ]);
    const open = await w.addClient({ scope: 'system/*.rs' });
    expect((await createLaunch({}, { authorization: `Basic ${btoa(`${open.id}:`)}` })).status).toBe(401);
  });

  test.each([
    { client_id: 'nobody' },
    { user: 'nobody' },
    { user: 'pat' },
    { patient: 'missing' },
    { patient: 7 },
    { encounter: 'e1' },
    { need_patient_banner: 'maybe' },
    { fhirContext: 'Condition/1' },
    { fhirContext: ['Condition/1'] },
    { fhirContext: [{ role: 'launch' }] },
    { fhirContext: [{ reference: 'https://other.example/Condition/1' }] },
    { fhirContext: [{ reference: 'Condition/1', role: '' }] },
    { fhirContext: [{ reference: 'Patient/p1' }] },
    { fhirContext: [{ reference: 'Encounter/e1', role: 'launch' }] },
  ])('%j is refused', async (body) => {
    expect(outcome(await createLaunch(body))).toEqual([400, 'invalid_request']);
  });
});
