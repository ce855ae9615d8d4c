import { SandboxError } from './errors.ts';
import type { WorkerData } from './protocol.ts';
import { type Job, Thread } from './thread.ts';

/** When every thread has been on one call for this long, they are waiting or running away, and another is added. */
const STALL_MS = 50;
const THREADS_PER_WORKER = 4;
const SPARE_IDLE_MS = 10_000;
const MAX_WAITING = 4096;
const MAX_WAIT_MS = 30_000;

export function closedError(): SandboxError {
  return new SandboxError('ERR_SANDBOX_CLOSED', 'The sandbox has been shut down.');
}

function busyError(): SandboxError {
  return new SandboxError(
    'ERR_SANDBOX_BUSY',
    'Too many handlers are waiting; try again, or raise apps.sandbox.workers.',
  );
}

/** Shares threads among calls. Apps take turns, and none gets more than half of the threads that there may be. */
export class Pool {
  readonly #data: WorkerData;
  readonly #maxThreads: number;
  readonly #threads = new Set<Thread>();
  readonly #stopping = new Set<Promise<unknown>>();
  /** By App, the one whose turn is next first. No queue is empty. */
  readonly #queues = new Map<string, { job: Job; since: number }[]>();
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(data: WorkerData) {
    this.#data = data;
    this.#maxThreads = data.settings.workers * THREADS_PER_WORKER;
  }

  submit(job: Job): void {
    const queue = this.#queues.get(job.task.app) ?? [];
    if (this.#closed || queue.length >= MAX_WAITING) {
      job.reject(this.#closed ? closedError() : busyError());
      return;
    }
    queue.push({ job, since: performance.now() });
    this.#queues.set(job.task.app, queue);
    this.#dispatch();
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    for (const { job } of [...this.#queues.values()].flat()) job.reject(closedError());
    this.#queues.clear();
    for (const thread of this.#threads) thread.stop(closedError());
    await Promise.all(this.#stopping);
  }

  #dispatch(): void {
    // An App that is served goes to the end of the map, where this loop meets it again.
    for (const [app, queue] of this.#queues) {
      if (this.#threadsOf(app).length >= this.#maxThreads / 2) continue;
      const thread = this.#threadsOf(undefined)[0] ?? this.#addThread();
      if (!thread) break;
      const next = queue.shift();
      this.#queues.delete(app);
      if (queue.length > 0) this.#queues.set(app, queue);
      if (next) thread.start(next.job);
    }
    if (this.#queues.size > 0 || this.#threads.size > this.#data.settings.workers) {
      this.#timer ??= setTimeout(() => this.#tend(), STALL_MS).unref();
    }
  }

  #threadsOf(app: string | undefined): Thread[] {
    return [...this.#threads].filter((thread) => thread.app === app);
  }

  #addThread(): Thread | undefined {
    if (this.#threads.size >= this.#data.settings.workers) {
      const stalledBefore = performance.now() - STALL_MS;
      const stalled = [...this.#threads].every(({ since }) => since < stalledBefore);
      if (!stalled || this.#threads.size >= this.#maxThreads) return undefined;
    }
    const thread: Thread = new Thread(this.#data, () => {
      if (thread.stopped) this.#remove(thread, thread.stopped);
      if (!this.#closed) this.#dispatch();
    });
    this.#threads.add(thread);
    return thread;
  }

  #remove(thread: Thread, stopped: Promise<unknown>): void {
    this.#threads.delete(thread);
    this.#stopping.add(stopped);
    stopped.then(() => this.#stopping.delete(stopped));
  }

  /** Refuses calls that have waited too long, and ends a spare thread that is no longer needed. */
  #tend(): void {
    this.#timer = undefined;
    const now = performance.now();
    for (const [app, queue] of this.#queues) {
      while (queue[0] && now - queue[0].since > MAX_WAIT_MS) queue.shift()?.job.reject(busyError());
      if (queue.length === 0) this.#queues.delete(app);
    }
    const idle = this.#threadsOf(undefined).find(({ since }) => now - since > SPARE_IDLE_MS);
    if (this.#threads.size > this.#data.settings.workers) idle?.stop(closedError());
    this.#dispatch();
  }
}
