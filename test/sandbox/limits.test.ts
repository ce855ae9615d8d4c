import { describe, expect, test } from 'vitest';
import { createSandbox } from '../../src/sandbox/index.ts';
import { SETTINGS, sharedSandbox, using } from './support.ts';

const { run, value, failure } = sharedSandbox();

/** A key-value service whose reads wait until the test opens it. */
function gate() {
  let open;
  const promise = new Promise((resolve) => {
    open = resolve;
  });
  const state = { waiting: 0, open: () => open('"opened"') };
  const get = () => {
    state.waiting++;
    return promise;
  };
  return Object.assign(state, { call: { permissions: ['kv'], services: { kv: { get } } } });
}

const WAITS = using('brazier:kv', 'return m.get("a")');

describe('time', () => {
  test.each([
    ['a loop', 'for (;;);'],
    ['a loop that catches', 'for (;;) try { for (;;); } catch {}'],
    ['endless promise jobs', 'for (;;) await 0'],
    ['loops in promise executors', 'for (;;) new Promise(() => { for (;;); })'],
    ['a slow built-in', 'Array.prototype.indexOf.call({ length: 2 ** 50 }, 1)'],
    ['a regular expression', '/(a+)+b/.test("a".repeat(60))'],
    ['a loop in its error', 'throw { toJSON() { for (;;); } }'],
    ['a promise that never settles', 'await new Promise(() => {})'],
  ])('%s ends with 504, its output is kept, and the next call works', async (_, body) => {
    const code = `async (runaway) => { console.log('began'); if (runaway) { ${body} } return 'fine' }`;
    await run(code);
    expect(await failure(code, { resource: 'true', timeoutMs: 150 })).toMatchObject({
      code: 'ERR_SANDBOX_TIMEOUT',
      status: 504,
      logs: [{ message: 'began' }],
    });
    expect(await value(code)).toBe('fine');
  });

  test('waiting for a service counts', async () => {
    expect((await failure(WAITS, { ...gate().call, timeoutMs: 50 })).code).toBe('ERR_SANDBOX_TIMEOUT');
  });

  const strict = sharedSandbox({ max_execution_ms: 40 });
  test('a call cannot lengthen the limit', async () => {
    expect((await strict.failure('() => { for (;;); }', { timeoutMs: 60_000 })).message).toContain('40 ms');
  });
});

describe('memory', () => {
  test.each([
    ['many buffers', 'const a = []; for (;;) a.push(new Uint8Array(1e6))'],
    ['many objects', 'let a; for (;;) a = { a }'],
    ['one string', '"x".repeat(2e7)'],
    ['a buffer beyond 32 bits', 'new ArrayBuffer(2 ** 31 - 1)'],
    ['a breach that is caught', 'try { new ArrayBuffer(2e7) } catch {}'],
    ['host memory behind URLs', 'const long = "a:" + "x".repeat(1e4); for (;;) new URL(long)'],
    ['host memory behind one URL', 'const p = new URLSearchParams(), x = "x".repeat(1e4); for (;;) p.append(x, x)'],
  ])('%s ends with 500, and the next call works', async (_, body) => {
    const code = `(runaway) => { if (runaway) { ${body} } return new ArrayBuffer(12e6).byteLength }`;
    expect(await failure(code, { resource: 'true' })).toMatchObject({ code: 'ERR_SANDBOX_MEMORY', status: 500 });
    expect(await value(code)).toBe(12e6);
  });

  test('a resource larger than the limit is a breach', async () => {
    expect((await failure('() => 1', { resource: `"${'x'.repeat(2e7)}"` })).code).toBe('ERR_SANDBOX_MEMORY');
  });

  test('what a host function is done with is given back', async () => {
    expect(await value('() => { const x = "x".repeat(1e5); for (let i = 0; i < 120; i++) btoa(x); return 1 }')).toBe(1);
  });

  const roomy = sharedSandbox({ max_memory_mb: 64 });
  test('a call that leaves much memory behind still gives its result', async () => {
    const code = '() => new ArrayBuffer(6e7).byteLength';
    expect([await roomy.value(code), await roomy.value(code)]).toEqual([6e7, 6e7]);
  });
});

describe('calls side by side', () => {
  test('ending a runaway worker leaves a waiting call unharmed', async () => {
    const slow = gate();
    const waiting = value(WAITS, slow.call);
    await expect.poll(() => slow.waiting, { timeout: 20_000 }).toBe(1);
    const runaway = await failure('() => { for (;;) new Promise(() => { for (;;); }) }', { timeoutMs: 20 });
    slow.open();
    expect([runaway.code, await waiting]).toEqual(['ERR_SANDBOX_TIMEOUT', 'opened']);
  });

  test('an App with many slow calls leaves threads for the others', async () => {
    const slow = gate();
    const waiting = Array.from({ length: 8 }, () => value(WAITS, { ...slow.call, app: 'slow' }));
    await expect.poll(() => slow.waiting, { timeout: 20_000 }).toBe(2);
    expect(await value('() => "served"')).toBe('served');
    expect(slow.waiting).toBe(2);
    slow.open();
    expect(await Promise.all(waiting)).toEqual(Array(8).fill('opened'));
  });

  test('10,000 calls with runaways among them each get their own answer', async () => {
    const code = `({ n }) => { if (n % 1000 === 1) for (;;); if (n % 1000 === 2) new ArrayBuffer(1e8); return n }`;
    const answers = [];
    const expected = [];
    for (let start = 0; start < 10_000; start += 500) {
      const batch = Array.from({ length: 500 }, (_, index) => start + index);
      const call = (n) => ({ app: `app${n % 3}`, resource: `{"n":${n}}`, timeoutMs: n % 1000 === 1 ? 5 : undefined });
      answers.push(...(await Promise.all(batch.map((n) => value(code, call(n)).catch((error) => error.code)))));
      expected.push(...batch.map((n) => ({ 1: 'ERR_SANDBOX_TIMEOUT', 2: 'ERR_SANDBOX_MEMORY' })[n % 1000] ?? n));
    }
    expect(answers).toEqual(expected);
  });

  test('a full queue is refused, and closing ends running and waiting calls', async () => {
    const sandbox = createSandbox(SETTINGS);
    const call = () => sandbox.run({ app: 'a', code: '() => { for (;;); }' }).catch((error) => error.code);
    const accepted = Array.from({ length: 4097 }, call);
    expect(await call()).toBe('ERR_SANDBOX_BUSY');
    await sandbox.close();
    expect(new Set([...(await Promise.all(accepted)), await call()])).toEqual(new Set(['ERR_SANDBOX_CLOSED']));
  });
});
