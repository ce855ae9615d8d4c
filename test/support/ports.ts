import { once } from 'node:events';
import { createServer } from 'node:net';

/** Above 10080, the last of the ports that `fetch` and browsers refuse. */
const FIRST = 11_000;
const SHARES = 7;
const SHARE_SIZE = 3000;

// Each worker goes round a share of its own, so that no port is given twice before its server listens.
const start = FIRST + (Number(process.env.VITEST_POOL_ID ?? 0) % SHARES) * SHARE_SIZE;
let taken = Math.floor(Math.random() * SHARE_SIZE);

/**
 * A free port below the range that the system hands out by itself, so that no outgoing connection
 * takes it before it is used, or while its server restarts.
 */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = start + (taken++ % SHARE_SIZE);
    const probe = createServer().listen(port, '127.0.0.1');
    try {
      await once(probe, 'listening');
    } catch {
      continue;
    }
    await new Promise((resolve) => probe.close(resolve));
    return port;
  }
}
