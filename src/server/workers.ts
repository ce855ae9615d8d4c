// `serve --workers N`: identical processes that share one port. They share nothing else but the database.
import cluster, { type Worker } from 'node:cluster';
import type { Logger } from '../config/runtime.ts';
import { watchHandoffs } from './handoffs.ts';
import type { Snapshot, WorkerMetrics } from './worker-metrics.ts';

const RESTART_MS = 500;

type Message =
  | { brazier: 'ready' }
  | { brazier: 'failed'; text: string }
  // The worker that was scraped asks the primary, which asks each worker for its own metrics.
  | { brazier: 'metrics'; request: number }
  | { brazier: 'report'; scrape: number }
  | { brazier: 'report-reply'; scrape: number; snapshot: Snapshot }
  | { brazier: 'metrics-reply'; request: number; text: string };

export interface Workers {
  /** Asks every worker to drain, and resolves when all have ended. */
  stop(): Promise<void>;
}

/** Starts the workers, and later replaces any that dies. Rejects with the cause if one cannot start. */
export async function startWorkers(count: number, logger: Logger): Promise<Workers> {
  const running = new Map<Worker, Promise<void>>();
  let state: 'starting' | 'serving' | 'stopping' = 'starting';
  const ready = new Set<Worker>();
  let metrics: WorkerMetrics | undefined;

  async function answerMetrics(worker: Worker, request: number): Promise<void> {
    const { WorkerMetrics } = await import('./worker-metrics.ts');
    metrics ??= new WorkerMetrics();
    const text = await metrics
      .scrape([...new Set([worker, ...ready])], (each, scrape) => tell(each, { brazier: 'report', scrape }))
      .catch(() => '');
    tell(worker, { brazier: 'metrics-reply', request, text });
  }

  function start(first: boolean): Promise<void> {
    return new Promise((resolve, reject) => {
      const worker = cluster.fork({ BRAZIER_FIRST_WORKER: first ? '1' : '' });
      const closeHandoffs = watchHandoffs(worker);
      worker.on('error', (err) => logger.warn({ err }, 'Could not reach a worker'));
      worker.on('message', (message: Message) => {
        if (message.brazier === 'ready') {
          ready.add(worker);
          resolve();
        }
        if (message.brazier === 'failed') reject(new Error(message.text));
        if (message.brazier === 'metrics') void answerMetrics(worker, message.request);
        if (message.brazier === 'report-reply') metrics?.receive(worker, message);
      });
      const ended = new Promise<void>((done) => worker.on('exit', () => done()));
      running.set(worker, ended);
      void ended.then(() => {
        running.delete(worker);
        ready.delete(worker);
        closeHandoffs();
        metrics?.retire(worker);
        reject(new Error('A worker ended before it was ready'));
        if (state === 'serving') replace(worker);
      });
    });
  }

  function replace(worker: Worker): void {
    logger.error({ worker: worker.process.pid }, 'A worker ended; starting another');
    const again = (): Promise<void> | false =>
      state === 'serving' && start(false).catch((err: unknown) => logger.error({ err }, 'A worker could not start'));
    setTimeout(again, RESTART_MS);
  }

  async function stop(): Promise<void> {
    state = 'stopping';
    for (const worker of running.keys()) worker.process.kill('SIGTERM');
    await Promise.all(running.values());
  }

  try {
    // One goes first, so that a failure is reported once and the first-start work is done once.
    await start(true);
    await Promise.all(Array.from({ length: count - 1 }, () => start(false)));
    state = 'serving';
    return { stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

function tell(worker: Worker, message: Message): void {
  if (worker.isConnected()) worker.send(message);
}

/** Whether this process prints the address and how to sign in. */
export function speaksForServer(): boolean {
  return cluster.isPrimary || process.env.BRAZIER_FIRST_WORKER === '1';
}

export function tellPrimary(message: Message): Promise<void> {
  return new Promise((resolve) => process.send?.(message, () => resolve()));
}

/** Reports this worker's metrics whenever the primary asks. The function that it returns gets the text of all workers. */
export function shareMetrics(own: () => Promise<Snapshot>): () => Promise<string> {
  const waiting = new Map<number, (text: string) => void>();
  let requests = 0;
  process.on('message', (message: Message) => {
    if (message.brazier === 'metrics-reply') waiting.get(message.request)?.(message.text);
    if (message.brazier !== 'report') return;
    // Without a report, the primary uses the last one.
    own().then(
      (snapshot) => tellPrimary({ brazier: 'report-reply', scrape: message.scrape, snapshot }),
      () => {},
    );
  });
  return async () => {
    const request = ++requests;
    const text = await new Promise<string>((resolve) => {
      waiting.set(request, resolve);
      void tellPrimary({ brazier: 'metrics', request });
    });
    waiting.delete(request);
    if (!text) throw new Error("The workers' metrics could not be added up");
    return text;
  };
}
