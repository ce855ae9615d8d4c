import { once } from 'node:events';
import { createServer } from 'node:net';

/**
 * A free port below the range that the system hands out by itself, so that no outgoing connection
 * takes it before it is used, or while its server restarts.
 */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = 10_000 + Math.floor(Math.random() * 22_000);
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
