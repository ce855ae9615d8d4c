import fc from 'fast-check';
import { expect, test } from 'vitest';
import { silentLogger } from '../config/runtime.ts';
import { assertValid } from '../fhir/validate/validate.ts';
import { auditEvent } from './event.ts';
import { createAudit } from './index.ts';

function auditWith(fails = () => false) {
  const tried = [];
  const put = async (events) => {
    tried.push(events);
    if (fails()) throw new Error('down');
  };
  return { tried, audit: createAudit({ put, clock: () => 0, logger: silentLogger }) };
}

test('events are written in batches and in order, and closing writes the rest', async () => {
  const { audit, tried } = auditWith();
  for (let n = 0; n < 1200; n++) audit.record({ type: 'rest', subtype: 'read', description: `n${n}` });
  expect(tried).toEqual([]);
  await audit.close();
  expect(tried.map((batch) => batch.length)).toEqual([500, 500, 200]);
  expect(tried.flat().every((event, n) => event.outcomeDesc === `n${n}`)).toBe(true);
});

test('events wait out an outage under the same ids', async () => {
  let failures = 1;
  const { audit, tried } = auditWith(() => failures-- > 0);
  audit.record({ type: 'session', subtype: 'login' });
  await expect(audit.flush()).rejects.toThrow('down');
  await expect.poll(() => tried.length, { timeout: 10_000 }).toBe(2);
  await audit.close();
  expect(tried).toEqual([tried[0], tried[0]]);
});

test('replies stop waiting for a write that hangs, and share the next one', async () => {
  const tried = [];
  let release;
  const hanging = new Promise((resolve) => {
    release = resolve;
  });
  const audit = createAudit({
    put: (events) => hanging.then(() => tried.push(events.length)),
    clock: () => 0,
    logger: silentLogger,
  });
  const reply = () => {
    audit.record({ type: 'session', subtype: 'login' });
    return audit.beforeReply();
  };
  await reply();
  await Promise.all([reply(), reply(), reply()]);
  expect(tried).toEqual([]);
  release();
  await audit.close();
  expect(tried).toEqual([1, 3]);
});

test('strangers cannot fill the trail, nor crowd out other events', async () => {
  const { audit, tried } = auditWith();
  for (let n = 0; n < 500; n++) audit.record({ type: 'authorization', subtype: 'token', anonymous: true });
  audit.record({ type: 'authorization', subtype: 'token' });
  audit.record({ type: 'authorization', subtype: 'authorize', anonymous: true });
  await audit.close();
  expect(tried.flat()).toHaveLength(122);
  expect(tried.flat()[119].outcomeDesc).toContain('not recorded');
});

test("an App's operation names the user, the App and the entity", () => {
  const event = auditEvent(
    { type: 'app', subtype: 'operation', user: 'admin', app: 'risk', entities: ['Patient/1'], patient: '1' },
    'id',
    0,
  );
  expect(event).toMatchObject({
    action: 'E',
    outcome: '0',
    agent: [
      { who: { display: 'User/admin' }, requestor: true },
      { who: { display: 'App/risk' }, requestor: false },
    ],
    entity: [{ what: { reference: 'Patient/1' }, role: { code: '4' } }],
  });
});

test('an event is valid R4 whatever text it is given', () => {
  const text = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.constantFrom('', ' ', 'Nonsense/1', 'Patient/', 'App/', '\ud800', 'Patient/1'),
  );
  const record = fc.record(
    {
      type: fc.constantFrom('session', 'authorization', 'admin', 'rest', 'app'),
      subtype: text,
      description: text,
      user: text,
      clientId: text,
      app: text,
      address: text,
      patient: text,
      entities: fc.array(fc.oneof(text, fc.record({ kind: fc.constant('client'), id: text }))),
    },
    { requiredKeys: ['type', 'subtype'] },
  );
  fc.assert(
    fc.property(record, (one) => void assertValid(auditEvent(one, 'id', 0))),
    { seed: 1, numRuns: 200 },
  );
});
