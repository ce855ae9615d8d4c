import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { ENGINES, testStorage } from '../../test/support/database.ts';
import { defaultValues } from '../config/resolve.ts';
import { silentLogger } from '../config/runtime.ts';
import { DatabaseError, timedOut } from '../db/database.ts';
import { openDatabase } from '../db/open.ts';
import { forbidden, notFound } from '../fhir/outcome.ts';
import { parseCondition, parseCriteria } from '../fhir/search/parse.ts';
import { assertValid } from '../fhir/validate/validate.ts';
import { settleWrites } from './settle.ts';
import { createStore } from './store.ts';

const patient = (content = {}) => ({ resourceType: 'Patient', ...content });
const create = (content = {}) => ({ kind: 'create', type: 'Patient', resource: patient(content) });
const update = (id, content = {}, more = {}) => ({
  kind: 'update',
  type: 'Patient',
  id,
  resource: patient({ id, ...content }),
  ...more,
});
const read = (id) => ({ kind: 'read', type: 'Patient', id });
const remove = (id, more = {}) => ({ kind: 'delete', type: 'Patient', id, ...more });
const transaction = (...requests) => ({ kind: 'transaction', entries: requests.map((request) => ({ request })) });
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));

describe.each(ENGINES)('the store on %s', (engine) => {
  let db;
  /** A second connection to the same database, as another process has. */
  let otherDb;
  let store;
  const open = (options = {}, settings = {}) => {
    const values = defaultValues(settings);
    return createStore({ db, clock: Date.now, logger: silentLogger, config: () => values, ...options });
  };
  const contentOf = async (id) => JSON.parse((await store.handle(read(id), {})).resource.json);

  beforeAll(async () => {
    const storage = defaultValues(await testStorage(engine));
    db = await openDatabase(storage);
    otherDb = await openDatabase(storage);
    await db.write([{ sql: 'create table seen (id text primary key)' }]);
    store = open();
  });
  afterAll(() => Promise.all([db.close(), otherDb.close()]));

  describe('commits', () => {
    test('concurrent creates share commits', async () => {
      const write = vi.fn(db.write);
      const counted = open({ db: { ...db, write } });
      const written = await times(100, () => counted.handle(create(), {}));
      expect(new Set(written.map(({ id }) => id)).size).toBe(100);
      expect(write.mock.calls.length).toBeLessThan(10);
      for (const { id } of written) expect((await contentOf(id)).id).toBe(id);
    });

    test('a write that the database refuses does not fail its neighbours', async () => {
      const writesFor = ([{ resource }]) => (resource.active ? [{ sql: 'insert into nowhere values (1)' }] : []);
      const fussy = open({ observer: { wants: () => true, writesFor, committed() {} } });
      const outcomes = await Promise.allSettled(
        Array.from({ length: 10 }, (_, index) => fussy.handle(update(`near-${index}`, { active: index === 6 }), {})),
      );
      expect(outcomes.flatMap(({ status }, index) => (status === 'rejected' ? [index] : []))).toEqual([6]);
      await expect(contentOf('near-6')).rejects.toMatchObject({ status: 404 });
      expect((await contentOf('near-7')).meta.versionId).toBe('1');
    });

    test('a commit that met an outage is not sent again, and the reply is 503', async () => {
      const write = vi.fn(() => Promise.reject(new DatabaseError('ERR_DB_UNAVAILABLE', 'down')));
      const cut = open({ db: { ...db, write } });
      const errors = await times(4, () => cut.handle(create(), {}).catch((error) => error));
      for (const error of errors) expect(error).toMatchObject({ status: 503, headers: { 'Retry-After': '1' } });
      expect(write).toHaveBeenCalledTimes(1);
    });

    test.each([
      ['limits.concurrent_requests', 3, 1],
      ['limits.buffered_mb', 1, 400_000],
    ])('writes past %s are refused with its name', async (setting, limit, length) => {
      const { promise: held, resolve: release } = gate();
      const write = (writes) => held.then(() => db.write(writes));
      const small = open({ db: { ...db, write } }, { [setting]: limit });
      const send = () => small.handle(create({ name: [{ text: 'x'.repeat(length) }] }), {});
      const sent = [send(), send(), send(), send()];
      const error = await Promise.race(sent).catch((refusal) => refusal);
      expect(error).toMatchObject({ status: 503, headers: { 'Retry-After': '1' } });
      expect(error.message).toContain(setting);
      release();
      expect((await Promise.allSettled(sent)).filter(({ status }) => status === 'fulfilled')).toHaveLength(3);
      expect((await send()).effect).toBe('created');
    });

    test('a transaction that reads or replaces more than limits.buffered_mb is refused', async () => {
      const ids = ['large-1', 'large-2', 'large-3'];
      await store.put(ids.map((id) => patient({ id, name: [{ text: 'x'.repeat(400_000) }] })));
      const small = open({}, { 'limits.buffered_mb': 1 });
      for (const requests of [[update('small'), ...ids.map(read)], ids.map((id) => remove(id))]) {
        await expect(small.handle(transaction(...requests), {})).rejects.toMatchObject({
          status: 413,
          message: expect.stringContaining('limits.buffered_mb'),
        });
      }
      await expect(contentOf('small')).rejects.toMatchObject({ status: 404 });
      expect((await small.handle(transaction(read('large-1'), read('large-2')), {})).entries).toHaveLength(2);
    });

    test('on SQLite, a search that runs out of time fails its transaction before the write lock is taken', async () => {
      const begin = vi.fn(db.transaction);
      const slow = open({ db: { ...db, transaction: begin, allSlow: () => Promise.reject(timedOut(1)) } });
      const search = { kind: 'search', search: parseCondition('Patient', [['name:contains', 'x']], { baseUrl: '' }) };
      const outcome = await slow.handle(transaction(create(), search), {}).catch((error) => error);
      expect(begin.mock.calls.length === 0).toBe(engine === 'sqlite');
      if (engine === 'sqlite') expect(outcome.message).toContain('limits.search_seconds');
    });

    test('close waits for the writes under way', async () => {
      const closing = open();
      void closing.handle(update('last-word'), {});
      await closing.close();
      expect((await contentOf('last-word')).id).toBe('last-word');
    });

    test('versions stay in order when the clock goes back', async () => {
      const first = await open({ clock: () => Date.now() + 60_000 }).handle(update('skew'), {});
      expect((await store.handle(update('skew'), {})).lastUpdated).toBe(first.lastUpdated);
    });
  });

  describe('settling', () => {
    test('a write that was stamped before the settled time, but not committed, gets a later stamp', async () => {
      const [sending, held] = [gate(), gate()];
      const write = (writes) => {
        sending.resolve();
        return held.promise.then(() => db.write(writes));
      };
      const written = open({ db: { ...db, write } }).handle(create(), {});
      await sending.promise;
      const settled = await settleWrites(otherDb, Date.now());
      held.resolve();
      const { id, lastUpdated } = await written;
      expect(lastUpdated).toBeGreaterThan(settled);
      expect(Date.parse((await contentOf(id)).meta.lastUpdated)).toBe(lastUpdated);
    });

    test('amid writes, nothing appears later at or before a settled time', async () => {
      const countUpTo = async (time) =>
        (await otherDb.all('select count(*) as n from resource where updated <= ?', [time]))[0].n;
      let writing = true;
      const writers = times(8, async () => {
        while (writing) await store.handle(create(), {});
      });
      const counts = [];
      for (let round = 0; round < 10; round++) {
        const time = await settleWrites(otherDb, Date.now());
        counts.push([time, await countUpTo(time)]);
        await store.handle(create(), {});
      }
      writing = false;
      await writers;
      for (const [time, count] of counts) expect(await countUpTo(time)).toBe(count);
    });
  });

  describe('the observer', () => {
    const watching = (wants = () => true) => {
      const committed = vi.fn();
      const writesFor = vi.fn((changes) =>
        changes.map(({ event, id }) => ({ sql: 'insert into seen values (?)', params: [`${event} ${id}`] })),
      );
      return { committed, writesFor, watched: open({ observer: { wants, writesFor, committed } }) };
    };
    const seen = async (id) => (await db.all('select id from seen where id like ? order by id', [`% ${id}`])).length;

    test('its rows are committed with each change, and it is told afterwards', async () => {
      const { watched, committed } = watching();
      const origin = { app: 'notifier', depth: 1 };
      await watched.handle(update('watched'), { origin });
      await watched.handle(update('watched', { active: true }), {});
      await watched.handle(remove('watched'), {});
      await watched.handle(remove('watched'), {});
      expect(committed.mock.calls.flat(2)).toMatchObject([
        { event: 'create', type: 'Patient', id: 'watched', origin, resource: { meta: { versionId: '1' } } },
        { event: 'update', resource: { meta: { versionId: '2' } } },
        { event: 'delete', resource: { active: true } },
      ]);
      expect(await seen('watched')).toBe(3);
    });

    test('a transaction that is undone leaves no row and tells nothing', async () => {
      const { watched, committed, writesFor } = watching();
      const failing = transaction(update('undone'), read('absent'));
      await expect(watched.handle(failing, {})).rejects.toMatchObject({ status: 404 });
      expect(writesFor).toHaveBeenCalled();
      expect(await seen('undone')).toBe(0);
      expect(committed).not.toHaveBeenCalled();
    });

    test('it hears nothing of a type that it does not want', async () => {
      const { watched, committed, writesFor } = watching(() => false);
      await watched.handle(create(), {});
      expect(writesFor).not.toHaveBeenCalled();
      expect(committed).not.toHaveBeenCalled();
    });

    test('its failure after the commit does not fail the write', async () => {
      const { watched, committed } = watching();
      committed.mockImplementation(() => {
        throw new Error('broken');
      });
      expect((await watched.handle(create(), {})).effect).toBe('created');
    });
  });

  describe('the guard', () => {
    const hidesInactive = {
      visible: () => 'all',
      checkWrite({ previous, next }) {
        if (previous?.active === false) throw notFound('Patient', previous.id);
        if (next?.active === false) throw forbidden('Outside the grant');
      },
    };
    const patch = (id, operations, more) => ({
      kind: 'patch',
      type: 'Patient',
      id,
      patch: { format: 'json-patch', operations },
      ...more,
    });
    const statusOf = (request) => store.handle(request, { guard: hidesInactive }).catch(({ status }) => status);

    test('it speaks before anything that would disclose the stored resource', async () => {
      await store.put([patient({ id: 'hidden', active: false })]);
      for (const request of [
        update('hidden', {}, { ifMatch: '9' }),
        update('hidden', {}, { mustCreate: true }),
        remove('hidden', { ifMatch: '9' }),
        patch('hidden', [{ op: 'test', path: '/active', value: true }]),
        patch('hidden', [], { ifMatch: '9' }),
      ]) {
        expect(await statusOf(request)).toBe(404);
        expect(await statusOf(transaction(request))).toBe(404);
      }
    });

    test('a deleted resource is revived only by one who could change what it last held', async () => {
      await store.put([patient({ id: 'buried', active: false })]);
      await store.handle(remove('buried'), {});
      expect(await statusOf(update('buried'))).toBe(404);
      expect(await statusOf(patch('buried', []))).toBe(404);
    });

    test('it sees the result of a patch, and its refusal undoes a whole transaction', async () => {
      await store.put([patient({ id: 'shown' })]);
      const leaving = patch('shown', [{ op: 'add', path: '/active', value: false }]);
      expect(await statusOf(transaction(update('bystander'), leaving))).toBe(403);
      await expect(contentOf('bystander')).rejects.toMatchObject({ status: 404 });
    });

    test('it is asked again when another process changes the resource after its check', async () => {
      await store.put([patient({ id: 'moving', active: true })]);
      const write = async (writes) => {
        await open({ db: otherDb }).put([patient({ id: 'moving', active: false })]);
        return db.write(writes);
      };
      const overtaken = open({ db: { ...db, write } }).handle(update('moving'), { guard: hidesInactive });
      await expect(overtaken).rejects.toMatchObject({ status: 404 });
      expect((await contentOf('moving')).active).toBe(false);
    });
  });

  describe('conditions', () => {
    const options = { baseUrl: 'http://localhost:5001/fhir' };
    const named = (family) => parseCondition('Patient', [['family', family]], options);
    const guard = { visible: () => [parseCriteria('Patient', [['active', 'true']], options)], checkWrite() {} };
    const linkedTo = (reference) => ({ link: [{ type: 'seealso', other: { reference } }] });

    test('they see only what the guard makes visible, stored or pending', async () => {
      const unseen = { active: false, name: [{ family: 'Unseen' }] };
      await store.put([patient({ id: 'unseen', ...unseen })]);
      const target = { type: 'Patient', condition: named('Unseen') };
      expect(await store.handle({ kind: 'delete', ...target }, { guard })).toEqual({ kind: 'deleted' });
      const linking = transaction(create(unseen), create(linkedTo('Patient?family=Unseen')));
      await expect(store.handle(linking, { guard })).rejects.toMatchObject({ issues: [{ code: 'not-found' }] });
      const created = await store.handle({ ...create(unseen), ifNoneExist: target.condition }, { guard });
      expect(created.effect).toBe('created');
    });

    test('a transaction that is prepared twice links to the ids of its second attempt', async () => {
      const write = () => Promise.reject(new DatabaseError('ERR_DB_CONFLICT', 'overtaken'));
      const fullUrl = 'http://example.org/fhir/Patient/first';
      const entries = [{ fullUrl, request: create() }, { request: create(linkedTo(fullUrl)) }];
      const response = await open({ db: { ...db, write } }).handle({ kind: 'transaction', entries }, {});
      const [target, linking] = response.entries;
      expect(await contentOf(linking.id)).toMatchObject(linkedTo(`Patient/${target.id}`));
    });
  });

  describe('put', () => {
    test('creates, replaces and leaves alone, in the order given', async () => {
      await store.put([patient({ id: 'same', active: true }), patient({ id: 'changed' })]);
      const results = await store.put([
        patient(),
        await contentOf('same'),
        patient({ id: 'changed', active: true }),
        patient({ id: 'new' }),
      ]);
      expect(results.map(({ effect, versionId }) => `${effect} ${versionId}`)).toEqual([
        'created 1',
        'unchanged 1',
        'updated 2',
        'created 1',
      ]);
      expect((await contentOf(results[0].id)).id).toBe(results[0].id);
      expect((await contentOf('changed')).active).toBe(true);
    });

    test('of two with one id, the last is stored', async () => {
      await store.put([patient({ id: 'twice', active: false }), patient({ id: 'twice', active: true })]);
      expect(await contentOf('twice')).toMatchObject({ active: true, meta: { versionId: '1' } });
    });

    test('two processes that put the same ids at once both succeed', async () => {
      const batch = (active) => Array.from({ length: 120 }, (_, index) => patient({ id: `both-${index}`, active }));
      await Promise.all([store.put(batch(true)), open({ db: otherDb }).put(batch(false))]);
      expect((await contentOf('both-119')).meta.versionId).toBe('2');
    });
  });

  test('the CapabilityStatement is valid, and declares export only when it is served', async () => {
    const statementOf = async (backend) => (await backend.handle({ kind: 'capabilities' }, {})).body;
    const [without, withExport] = [await statementOf(store), await statementOf(open({ exports: {} }))];
    assertValid(without);
    assertValid(withExport);
    expect(JSON.stringify(without)).not.toContain('bulkdata');
    expect(withExport.rest[0].operation.map(({ name }) => name)).toContain('export');
  });
});

function gate() {
  let resolve;
  const promise = new Promise((open) => {
    resolve = open;
  });
  return { promise, resolve };
}
