import type { ServiceRequest } from '../permissions.ts';
import type { ServiceReply, WorkerMessage } from '../protocol.ts';
import type { LogLine } from '../types.ts';
import type { Outlet } from './call.ts';

/** So that one handler cannot flood the server's thread. More requests wait here, on the call's own account. */
const MAX_IN_FLIGHT = 8;

interface Pending {
  request: ServiceRequest;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/** A worker's line to the thread that owns it. */
export class PortOutlet implements Outlet {
  readonly #post: (message: WorkerMessage) => void;
  #inFlight = new Map<number, Pending>();
  #waiting: Pending[] = [];
  #lastId = 0;

  constructor(post: (message: WorkerMessage) => void) {
    this.#post = post;
  }

  async untimed<T>(work: () => Promise<T>): Promise<T> {
    this.#post({ kind: 'preparing' });
    const result = await work();
    this.#post({ kind: 'prepared' });
    return result;
  }

  log(line: LogLine): void {
    this.#post({ kind: 'log', line });
  }

  request(request: ServiceRequest): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ request, resolve, reject });
      this.#send();
    });
  }

  receive({ id, value, error }: ServiceReply): void {
    const pending = this.#inFlight.get(id);
    this.#inFlight.delete(id);
    if (error === undefined) pending?.resolve(value);
    else pending?.reject(new Error(error));
    this.#send();
  }

  /** Forgets the requests of a call that has ended. */
  drop(): void {
    this.#inFlight = new Map();
    this.#waiting = [];
  }

  #send(): void {
    while (this.#inFlight.size < MAX_IN_FLIGHT) {
      const pending = this.#waiting.shift();
      if (!pending) return;
      try {
        this.#post({ kind: 'service', id: ++this.#lastId, request: pending.request });
        this.#inFlight.set(this.#lastId, pending);
      } catch (error) {
        pending.reject(error);
      }
    }
  }
}
