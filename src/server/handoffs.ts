import type { Worker } from 'node:cluster';

/**
 * Node.js keeps a new connection open in the primary until the worker that it was handed to confirms it. If that worker
 * dies first, the client would wait forever. The function that this returns closes such a connection.
 */
export function watchHandoffs({ process: child }: Worker): () => void {
  // A worker is handed one connection at a time for each address. Closing a confirmed one again does nothing.
  const latest = new Map<unknown, { close(): void }>();
  child.send = new Proxy(child.send, {
    apply(send, self, args) {
      const [message, handle] = args;
      if (message?.act === 'newconn') latest.set(message.key, handle);
      return Reflect.apply(send, self, args);
    },
  });
  return () => {
    for (const handle of latest.values()) handle.close();
  };
}
