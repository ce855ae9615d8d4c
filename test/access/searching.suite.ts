import { expect, test } from 'vitest';
import { nextOf, pagesOf, resourcesIn } from '../upstream/rigs.ts';
import { LAB, observation, to, VITALS } from './clinic.ts';
import { expectRefusal, idOf } from './scene.ts';

const FORM = { 'content-type': 'application/x-www-form-urlencoded' };
const OWN = ['aliceLab', 'alicePulse'];

export function searchingRules(s) {
  test("a search finds the patient's resources that match a scope's filter, and no others", async () => {
    const found = async (scope) => s.found(await s.as(scope), `Observation?${s.here}`);
    expect(await found('patient/Observation.s')).toEqual(OWN);
    expect(await found(`patient/Observation.s?category=${LAB}`)).toEqual(['aliceLab']);
    expect(await found(`patient/Observation.s?category=${LAB} patient/Observation.s?category=${VITALS}`)).toEqual(OWN);
    expect(await found(`patient/Observation.s?category=${LAB} patient/Observation.s?status=amended`)).toEqual([
      'aliceLab',
    ]);
    expect(await found(`patient/Observation.s user/Observation.s?category=${LAB}`)).toEqual([...OWN, 'bobLab']);
  });

  test('a search that names another patient is refused, wherever it does', async () => {
    const app = await s.as('patient/*.rs');
    const [alice, bob] = [idOf(s.alice), idOf(s.bob)];
    const queries = [
      `patient=${bob}`,
      `patient=${alice},${bob}`,
      `patient=${alice}&patient=${bob}`,
      `subject:Patient=${bob}`,
    ];
    queries.push(`subject=${bob}`, `performer=${s.bob}`, `subject=${s.rig.server.base}/${s.bob}`, 'patient=absent');
    const paths = [...queries.map((query) => `Observation?${query}`), `Patient?_id=${alice},${bob}`];
    for (const path of [
      ...paths,
      `${s.bob}/Observation`,
      `${s.bob}/*`,
      `?_type=Observation,Condition&patient=${bob}`,
    ]) {
      expectRefusal(await app.get(path), 403, 'another patient');
    }
    for (const query of [`patient=${alice}`, `subject=${s.alice}`])
      expect(await s.found(app, `Observation?${query}`)).toEqual(OWN);
    expect(await s.found(app, `Observation?performer=${idOf(s.specialist)}`)).toContain('aliceLab');
    expect(await s.found(app, `Observation?patient:missing=true`)).not.toContain('nobodys');
  });

  test('a POSTed search is a search, with its query and body together', async () => {
    const app = await s.as('patient/Observation.s');
    expect(s.namesIn((await app.post('Observation/_search', 'status=final', FORM)).body)).toEqual(OWN);
    expectRefusal(await app.post(`Observation/_search?patient=${s.alice}`, `patient=${s.bob}`, FORM), 403);
    expectRefusal(await (await s.as('patient/Observation.c')).post('Observation/_search', '', FORM), 403);
  });

  test('compartment and system searches follow the same rules, type by type', async () => {
    const app = await s.as('patient/Observation.s patient/Condition.s');
    expect(await s.found(app, `${s.alice}/Observation`)).toEqual(OWN);
    for (const path of [
      '?_type=Observation,Condition',
      `?${s.here}`,
      `${s.alice}/*`,
      '?_type=Observation,Condition&_count=1',
    ]) {
      expect(await s.found(app, path), path).toEqual(['aliceCondition', ...OWN]);
    }
    expectRefusal(await app.get('?_type=Observation,Encounter'), 403, 'patient/Encounter.s');
    expectRefusal(await app.get(`${s.alice}/Encounter`), 403, 'patient/Encounter.s');
    expectRefusal(await (await s.as('patient/*.r')).get(`?${s.here}`), 403, 'patient/*.s');
    const sorted = await app.get('?_type=Observation,Condition&_sort=_id');
    if (s.isGateway) expectRefusal(sorted, 400, 'cannot sort');
    else expect(s.namesIn(sorted.body)).toHaveLength(3);
  });

  test('each included resource needs its own type, patient and filter', async () => {
    const all = await s.as('patient/*.rs');
    expect(await s.found(all, 'Observation?_include=Observation:derived-from')).toEqual(OWN);
    expect(await s.found(all, 'Observation?_include=*')).toEqual(['alice', ...OWN, 'aliceVisit', 'specialist']);
    expect(await s.found(all, 'Patient?_revinclude=Observation:performer&_revinclude=Group:member')).toEqual(['alice']);
    const labs = await s.as(`patient/Patient.s patient/Observation.s?category=${LAB}`);
    expect(await s.found(labs, 'Patient?_revinclude=Observation:subject')).toEqual(['alice', 'aliceLab']);
    expect(await s.found(labs, 'Observation?_include=Observation:performer')).toEqual(['aliceLab']);
    const staff = await s.as('system/Observation.s');
    expect(await s.found(staff, `Observation?${s.here}&_include=*`)).not.toContain('alice');
  });

  test("a versioned reference includes no version that was another patient's", async () => {
    await s.rig.put({ ...s.original(s.bobPulse), subject: to(s.alice) });
    const id = `${s.prefix}-later`;
    await s.rig.put(observation(s.alice, LAB, { id, hasMember: [to(`${s.bobPulse}/_history/1`)] }));
    const { status, text } = await (await s.as('patient/*.rs')).get(`Observation?_id=${id}&_include=*`);
    expect([status, text.includes(`"${s.bob}"`)]).toEqual([200, false]);
  });

  test('an include that only a hidden resource accounts for is dropped', async () => {
    const app = await s.as('patient/*.rs');
    expect(await s.found(app, 'Encounter?_include=Encounter:participant')).toEqual(['aliceVisit', 'doctor']);
    const vitals = await s.as(
      `patient/Practitioner.s patient/Observation.s?category=${VITALS} patient/Observation.s?status=amended`,
    );
    expect(await s.found(vitals, 'Observation?_include=Observation:performer')).toEqual(['alicePulse']);
    const iterated = 'Observation?_include=Observation:encounter&_include:iterate=Encounter:participant';
    expect(await s.found(vitals, iterated)).toEqual(['alicePulse']);
    if (!s.isCareless) expect(await s.found(app, iterated)).toEqual([...OWN, 'aliceVisit', 'doctor']);
  });

  test('an include is followed only from its source, to its target, and once unless it iterates', async () => {
    await s.rig.put(observation(s.bob, LAB, { id: `${s.prefix}-other`, performer: [to(s.doctor)] }));
    const app = await s.as('patient/*.rs');
    for (const include of ['Observation:performer:Organization', 'Procedure:performer']) {
      expect(await s.found(app, `Observation?_include=${include}`)).toEqual(OWN);
    }
    const twoSteps = 'Observation?_include=Observation:encounter&_include=Encounter:participant';
    expect(await s.found(app, twoSteps)).toEqual([...OWN, 'aliceVisit']);
  });

  test('chains and _has are narrowed at each step', async () => {
    const app = await s.as('patient/*.rs');
    const cases = [
      ['Observation?patient.name=Alice', OWN],
      [`Observation?derived-from:Observation.${s.marked('secret')}`, []],
      [`Patient?_has:Observation:performer:${s.marked('secret')}`, []],
      [`Patient?_has:Observation:patient:${s.marked('lab')}`, ['alice']],
      [`Practitioner?_has:Encounter:participant:${s.here}`, ['doctor']],
      [`Location?organization._has:Encounter:service-provider:${s.here}`, []],
      [`Organization?_has:Location:organization:_has:Encounter:location:${s.here}`, []],
    ];
    for (const [path, names] of cases) expect(await s.found(app, path), path).toEqual(names);
    expect(await s.found(app, 'Encounter?practitioner.name=Doctor')).toEqual(['aliceVisit']);
    const staff = await s.as('system/Observation.s');
    expectRefusal(await staff.get('Observation?patient.name=Bob'), 403, 'system/Patient.s');
    expectRefusal(await staff.get('Observation?_has:Provenance:target:agent=x'), 403, 'system/Provenance.s');
    const admin = await s.as('system/*.rs');
    expect((await admin.get('Observation?focus._id=x')).status).toBe(200);
    expectRefusal(await admin.get('Patient?_has:AuditEvent:patient:action=R'), 403, 'AuditEvent');
  });

  test('parameters that can test anything are refused under limits, inside bundles too', async () => {
    const app = await s.as('patient/*.rs');
    for (const query of [
      '_filter=name eq x',
      '_list=1',
      '_contained=true',
      '_filter:x=1',
      'custom.name=x',
      '_has:Observation:custom:code=x',
    ]) {
      expectRefusal(await app.get(`Patient?${query}`), 403, 'can test data outside the grant');
    }
    for (const query of ['_query=x', '_sort=link.name']) expectRefusal(await app.get(`Patient?${query}`), 400);
    const entry = [{ request: { method: 'GET', url: 'Patient?_list=1' } }];
    expectRefusal(await app.post('', { resourceType: 'Bundle', type: 'transaction', entry }), 403);
    const batch = await app.post('', { resourceType: 'Bundle', type: 'batch', entry });
    expect(batch.body.entry[0].response.status).toMatch(/^403/);
  });

  test('_elements and _summary trim only what was checked whole', async () => {
    const app = await s.as('patient/*.rs');
    const { body } = await app.get('Observation?_elements=status');
    expect(s.namesIn(body)).toEqual(OWN);
    for (const { subject, meta } of resourcesIn(body)) {
      expect([subject, meta.tag.at(-1).code]).toEqual([undefined, 'SUBSETTED']);
    }
    expect((await app.get(`${s.alicePulse}?_elements=status`)).body.subject).toBeUndefined();
    expectRefusal(await app.get(`${s.bobPulse}?_elements=status`), 404);
    if (s.isCareless) expect(s.rig.mock.requests.filter(({ url }) => /_elements|_summary/.test(url))).toEqual([]);
  });

  test('a count counts only what the grant reaches', async () => {
    const app = await s.as('patient/*.rs');
    for (const query of ['_summary=count', '_count=0', '_total=accurate', '']) {
      expect((await app.get(`Observation?${query}`)).body.total, query).toBe(2);
    }
    expect((await app.get('Observation?_count=1&_total=accurate')).body.total).toBe(2);
    expect((await app.get('?_type=Observation,Condition&_summary=count')).body.total).toBe(3);
    expect((await (await s.as('system/*.rs')).get(`Observation?${s.here}&_count=1&_total=accurate`)).body.total).toBe(
      7,
    );
  });

  test('paging links are opaque, tamper-proof, and bound to the grant and the search', async () => {
    await s.rig.put(observation(s.alice, LAB, { id: `${s.prefix}-later` }));
    await s.rig.put(observation(s.alice, VITALS, { id: `${s.prefix}-later` }));
    const app = await s.as('patient/Observation.rs patient/Condition.rs patient/Patient.r');
    const paths = ['Observation?_count=1', `${s.alice}/$everything?_count=1`];
    if (!s.isCareless) paths.push(`Observation/${s.prefix}-later/_history?_count=1`);
    const respelled = await s.as(
      'patient/Patient.r patient/Condition.read patient/Observation.r patient/Observation.s',
    );
    const wider = await s.as('patient/*.rs');
    for (const path of paths) {
      const next = nextOf((await app.get(path)).body);
      const [, cursor] = next.split('_cursor=');
      expect(next.startsWith(`${s.base}/`)).toBe(true);
      expect(Buffer.from(cursor, 'base64url').toString()).not.toMatch(/Observation|Patient/);
      expect((await respelled.get(next)).status).toBe(200);
      expectRefusal(await wider.get(next), 400, 'another grant');
      expectRefusal(await app.get(next.replace(cursor, (cursor[0] === 'A' ? 'B' : 'A') + cursor.slice(1))), 400);
      expectRefusal(await app.get(`Condition?_cursor=${cursor}`), 400);
    }
    const next = nextOf((await wider.get('Observation?_count=1')).body);
    expectRefusal(await (await s.as('patient/*.rs', s.bob)).get(next), 400, 'another grant');
    expectRefusal(await app.get('Observation?_getpages=abc'), 400);
  });

  test('scopes that filter by different parameters list each match once, and their pages tell of no other', async () => {
    const app = await s.as(`patient/Observation.s user/Observation.s?category=${VITALS}`);
    const ids = (...keys) => `Observation?_id=${keys.map(idOf).join()}`;
    const all = ids(s.aliceLab, s.alicePulse, s.bobPulse, s.bobLab);
    const found = (await s.found(app, `${all}&_count=1`)).filter((name) => /^(alice|bob)/.test(name));
    expect(found).toEqual(['aliceLab', 'alicePulse', 'bobPulse']);
    if (s.isGateway) expectRefusal(await app.get(`${all}&_sort=date`), 400, 'Leave out _sort');
    if (s.isCareless) return;
    expect((await app.get(`${all}&_summary=count`)).body.total).toBe(3);
    const shapeOf = async (other) =>
      (await pagesOf(app, `${ids(s.aliceLab, other)}&_count=1`)).map(({ body }) => [body.total, s.namesIn(body)]);
    expect(await shapeOf(s.bobLab)).toEqual(await shapeOf('Observation/absent'));
  });

  test("another patient's $everything tells nothing through scopes for the patient in context", async () => {
    const app = await s.as('user/Patient.r patient/*.s');
    const path = `${s.bob}/$everything?_count=1`;
    if (s.isCareless) {
      await app.get(`${path}&_type=Patient,Observation`);
      expect(s.rig.mock.requests.at(-1).url).toMatch(/_type=Patient$/);
    } else {
      expect(await s.found(app, path)).not.toContain('specialist');
      expect(await pagesOf(app, `${path}&_type=Patient,Observation`)).toHaveLength(1);
    }
  });

  test('pages that filtering empties do not end the search', async () => {
    const others = Array.from({ length: 45 }, (_, at) => observation(s.bob, LAB, { id: `${s.prefix}-b${at}` }));
    await s.rig.put(...others, observation(s.alice, LAB, { id: `${s.prefix}-last` }));
    const app = await s.as('patient/*.rs');
    expect(s.namesIn((await app.get('Observation?_count=1')).body)).toHaveLength(1);
    expect(await s.found(app, 'Observation?_count=1')).toEqual([...OWN, 'last']);
  });

  test("links, fullUrl and Location name the caller's base", async () => {
    const app = await s.as('patient/*.cruds');
    const [{ body }] = await pagesOf(app, 'Observation?_count=1&_include=*');
    const created = await app.post('Observation', observation(s.alice));
    const urls = [...body.link.map(({ url }) => url), ...body.entry.map(({ fullUrl }) => fullUrl)];
    for (const url of [...urls, created.headers.get('location')]) expect(url.startsWith(`${s.base}/`), url).toBe(true);
    expect((await app.get(created.headers.get('location'))).status).toBe(200);
  });

  test('$everything gives the entries that a search would, page by page', async () => {
    const app = await s.as('patient/*.rs');
    const found = await s.found(app, `${s.alice}/$everything?_count=4`);
    expect(found).toEqual(expect.arrayContaining(['alice', ...OWN, 'aliceCondition', 'aliceVisit']));
    expect(found.filter((name) => !/^(alice|doctor|specialist|joint)/.test(name))).toEqual([]);
    const vitals = await s.as(`patient/Patient.rs patient/Practitioner.s patient/Observation.s?category=${VITALS}`);
    const { body } = await vitals.get(`${s.alice}/$everything?_count=100`);
    expect(s.namesIn(body)).toEqual(['alice', 'alicePulse']);
    expect([2, undefined]).toContain(body.total);
    expectRefusal(await app.get(`${s.bob}/$everything`), 404);
    expectRefusal(await app.get('Patient/$everything'), 403, 'Name the patient');
    expectRefusal(await (await s.as('patient/Observation.rs')).get(`${s.alice}/$everything`), 403, 'patient/Patient.r');
  });

  test('operations are refused unless listed', async () => {
    const admin = await s.as('system/*.cruds');
    for (const path of ['$expunge', `${s.alice}/$meta`, `${s.aliceVisit}/$everything`])
      expectRefusal(await admin.get(path), 404);
    expectRefusal(await admin.get('$graphql?query={}'), s.isGateway ? 403 : 404);
    const async = { prefer: 'respond-async' };
    const subscription = {
      resourceType: 'Subscription',
      status: 'off',
      reason: 'x',
      criteria: 'Patient',
      channel: { type: 'email' },
    };
    if (s.isGateway) {
      expectRefusal(await admin.get('$graphql', async), 403, 'cannot check');
      // It is Brazier's own to refuse, and never reaches the upstream.
      expectRefusal(await admin.post('Subscription', subscription), 422, 'Use rest-hook');
    }
    expectRefusal(await (await s.as('system/*.r')).get('$export', async), 403, 'system/*.rs');
    expectRefusal(await (await s.as('system/Patient.rs')).get(`${s.group}/$export`, async), 403, 'system/Group.r');
    expect((await admin.get(`Patient?${s.here}`, async)).body.type).toBe('searchset');
  });

  test('$validate needs a scope on the type, and tells nothing of hidden resources', async () => {
    const app = await s.as('patient/Observation.cr');
    const { status, body } = await app.post('Observation/$validate', { ...observation(s.bob), status: 'odd' });
    expect([status, body.issue[0].expression]).toEqual([200, ['Observation.status']]);
    expectRefusal(await app.post('Patient/$validate', { resourceType: 'Patient' }), 403, 'patient/Patient.r');
    expectRefusal(await app.get(`${s.bobPulse}/$validate`), 404);
    expect((await app.get(`${s.alicePulse}/$validate`)).status).toBe(200);
  });
}
