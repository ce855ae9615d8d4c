import { beforeAll, describe, expect, test } from 'vitest';
import { observation, to } from '../access/clinic.ts';
import { bundle, entry, nextOf, pagesOf, resourcesIn, useRigs } from './rigs.ts';
import { VENDORS } from './vendors.ts';

const rigs = useRigs();
const visit = (id, patient, status = 'finished') => ({
  resourceType: 'Encounter',
  id,
  status,
  class: { code: 'AMB' },
  subject: to(`Patient/${patient}`),
});
const numbers = (length) => Array.from({ length }, (_, at) => at);
const idsOf = (pages) => pages.flatMap(({ body }) => resourcesIn(body)).map(({ id }) => id);
const SEEN = 'Observation?encounter.status=finished';

beforeAll(async () => {
  const form = (id, version) => ({ resourceType: 'Questionnaire', id, status: 'active', url: 'urn:a:form', version });
  await (await rigs('the store')).put(
    ...['a', 'b'].map((id) => ({ resourceType: 'Patient', id })),
    ...numbers(90).map((at) => visit(`v${at}`, 'a', at < 85 ? 'finished' : 'planned')),
    ...numbers(90).map((at) => observation('Patient/a', 'exam', { id: `o${at}`, encounter: to(`Encounter/v${at}`) })),
    visit('hidden', 'b'),
    observation('Patient/a', 'exam', { id: 'astray', encounter: to('Encounter/hidden') }),
    form('first', '1'),
    form('second', '2'),
    {
      resourceType: 'QuestionnaireResponse',
      id: 'answers',
      status: 'completed',
      subject: to('Patient/a'),
      questionnaire: 'urn:a:form|2',
    },
  );
});

describe.each(['a second Brazier', ...VENDORS])('chains and _has through %s', (backend) => {
  test('give each match once over many pages, and count them', async () => {
    const app = await (await rigs(backend)).client('patient/*.rs', 'a');
    const expected = numbers(85).map((at) => `o${at}`);
    expect(idsOf(await pagesOf(app, `${SEEN}&_count=30`)).sort()).toEqual(expected.sort());
    expect((await app.get(`${SEEN}&encounter.class=AMB&_summary=count`)).body.total).toBe(85);
    const planned = await app.get('Encounter?_has:Observation:encounter:encounter.status=planned&_sort=-_id');
    expect(idsOf([planned])).toEqual(['v89', 'v88', 'v87', 'v86', 'v85']);
  });
});

describe('a chain or _has under limits', () => {
  let rig;
  beforeAll(async () => {
    rig = await rigs('a second Brazier');
  });

  test('follows canonical URLs by their version', async () => {
    const app = await rig.client('patient/QuestionnaireResponse.rs patient/Questionnaire.rs?status=active', 'a');
    const found = async (path) => idsOf([await app.get(path)]);
    expect(await found('Questionnaire?_has:QuestionnaireResponse:questionnaire:status=completed')).toEqual(['second']);
    expect(await found('QuestionnaireResponse?questionnaire.version=2')).toEqual(['answers']);
    expect(await found('QuestionnaireResponse?questionnaire.version=1')).toEqual([]);
  });

  test('counts exactly when only the far end is limited', async () => {
    const staff = await rig.client('system/Observation.rs system/Encounter.rs?class=AMB');
    const both = `${SEEN}&encounter._id=${numbers(50).map((at) => `v${at + 40}`)}`;
    expect((await staff.get(`${both}&_summary=count`)).body.total).toBe(45);
  });

  test('is refused if it leads to the entries of a stored Bundle, which no search finds', async () => {
    const reply = await (await rig.client('patient/*.rs', 'a')).get('Bundle?composition.title=x');
    expect([reply.status, reply.text]).toEqual([403, expect.stringContaining('the gateway never sees')]);
  });

  test.each(['batch', 'transaction'])('gives in a %s what it gives alone', async (type) => {
    const app = await rig.client('patient/*.rs', 'a');
    const paths = ['Observation?encounter._id=v1,hidden', 'Encounter?_has:Observation:encounter:_id=o2,astray'];
    const { body } = await app.post('', bundle(type, ...paths.map((path) => entry('GET', path))));
    expect(resourcesIn(body).map((page) => idsOf([{ body: page }]))).toEqual([['o1'], ['v2']]);
  });

  test.each([
    ['patient/*.cruds', 'a'],
    ['system/Observation.cruds system/Encounter.rs?subject=Patient/a', undefined],
  ])('in a condition, matches through what %s can see and through nothing else', async (scope, patient) => {
    const app = await rig.client(scope, patient);
    const reading = (more) => observation('Patient/a', 'exam', more);
    const create = (id) => app.post('Observation', reading(), { 'if-none-exist': `encounter._id=${id}` });
    expect([(await create('v1')).body.id, (await create('hidden')).status]).toEqual(['o1', 201]);
    expect((await app.delete('Observation?encounter._id=hidden')).status).toBe(204);
    expect(await rig.current('Observation/astray')).toBeDefined();
    const moved = await app.put('Observation?encounter._id=v3,hidden', reading({ encounter: to('Encounter/v3') }));
    expect([moved.status, moved.body.id]).toEqual([200, 'o3']);
    const refer = (id) =>
      app.post(
        '',
        bundle(
          'transaction',
          entry('POST', 'Observation', reading({ hasMember: [to(`Observation?encounter._id=${id}`)] })),
        ),
      );
    expect(resourcesIn((await refer('v4')).body)[0].hasMember).toEqual([to('Observation/o4')]);
    expect((await refer('hidden')).status).toBe(412);
  });

  test('in a condition, is tested by the gateway whatever the upstream returns', async () => {
    const careless = await rigs('a careless upstream');
    await careless.put(visit('own', 'c'), observation('Patient/c', 'exam', { id: 'elsewhere' }));
    await (await careless.client('patient/*.cruds', 'c')).delete(SEEN);
    expect(await careless.current('Observation/elsewhere')).toBeDefined();
  });

  test('refuses a next page once its links have changed', async () => {
    const app = await rig.client('patient/*.rs', 'a');
    const next = nextOf((await app.get(`${SEEN}&_count=5`)).body);
    await rig.put(visit('late', 'a'));
    expect((await app.get(next)).text).toContain('Start the search again');
  });

  test('leads to at most 1,000 resources, of which hidden ones do not count', async () => {
    const careless = await rigs('a careless upstream');
    await careless.put(...numbers(1001).map((at) => visit(`v${at}`, 'a')), visit('only', 'b'));
    const { status, text } = await (await careless.client('patient/*.rs', 'a')).get(SEEN);
    expect([status, text]).toEqual([422, expect.stringContaining('more than 1000 resources')]);
    expect((await (await careless.client('patient/*.rs', 'b')).get(SEEN)).status).toBe(200);
  });
});
