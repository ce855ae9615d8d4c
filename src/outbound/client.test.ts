import { once } from 'node:events';
import { createServer } from 'node:http';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { defaultValues } from '../config/resolve.ts';
import { createOutbound } from './client.ts';
import { isPublic } from './guard.ts';

let reached = 0;
const mock = createServer((request, response) => {
  reached++;
  if (request.url === '/moved') response.writeHead(302, { location: '/' }).end();
  else if (request.url === '/large') response.end(Buffer.alloc(2 ** 20 + 1));
  else if (request.url !== '/hang') request.pipe(response);
});
let port;
beforeAll(async () => {
  await once(mock.listen(0, '127.0.0.1'), 'listening');
  port = mock.address().port;
});
afterAll(() => void mock.close().closeAllConnections());

/** Every name resolves to the mock, so a fault in the guard reaches nothing else. */
async function call(allowed, url, extra = {}) {
  const values = defaultValues({ 'outbound.allowed_hosts': allowed, 'outbound.max_reply_mb': 1 });
  const outbound = createOutbound({ config: () => values, resolve: async () => [{ address: '127.0.0.1', family: 4 }] });
  return outbound.request({ url, timeoutMs: 20_000, ...extra }).finally(outbound.close);
}

test.each(['127.0.0.1', '2130706433', '0x7f.1', '[::ffff:127.0.0.1]', 'localhost', 'hooks.test'])(
  'the unlisted host %s is refused before any connection',
  async (host) => {
    const before = reached;
    await expect(call(['other.test'], `http://${host}:${port}/`)).rejects.toMatchObject({
      code: 'ERR_OUTBOUND_REFUSED',
      message: expect.stringContaining('outbound.allowed_hosts'),
    });
    expect(reached).toBe(before);
  },
);

test('a listed host is reached, and a listed port limits it', async () => {
  const reply = await call(['Hooks.Test'], `http://hooks.test:${port}/`, { method: 'POST', body: 'hello' });
  expect([reply.status, String(reply.body)]).toEqual([200, 'hello']);
  expect((await call([`hooks.test:${port}`], `http://hooks.test:${port}/`)).status).toBe(200);
  await expect(call(['hooks.test:1'], `http://hooks.test:${port}/`)).rejects.toThrow('allowed_hosts');
});

test('a redirect is not followed, a large reply is refused and a slow one times out', async () => {
  const listed = (path, extra) => call(['127.0.0.1'], `http://127.0.0.1:${port}${path}`, extra);
  expect((await listed('/moved')).status).toBe(302);
  await expect(listed('/large')).rejects.toMatchObject({ code: 'ERR_OUTBOUND_TOO_LARGE' });
  await expect(listed('/hang', { timeoutMs: 50 })).rejects.toMatchObject({ code: 'ERR_OUTBOUND_TIMEOUT' });
  await expect(call([], 'not a URL')).rejects.toThrow('http:// or https://');
});

test('only addresses on the public internet count as public', () => {
  const inside = ['10.1.2.3', '172.16.0.1', '192.168.0.1', '169.254.1.1', '100.64.0.1', '0.0.0.0', '224.0.0.1'];
  const inside6 = ['::', '::1', 'fe80::1', 'fd00::1', '::ffff:10.0.0.1', '64:ff9b::a00:1', '2002:a00:1::', '::a00:1'];
  expect([...inside, ...inside6].filter(isPublic)).toEqual([]);
  expect(['11.0.0.1', '2600::1'].every(isPublic)).toBe(true);
});
