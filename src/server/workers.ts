// `serve --workers N`: identical processes that share one port. They share nothing else but the database.
import cluster, { type Worker } from 'node:cluster';
import type { AggregatorRegistry } from 'prom-client';
import type { Logger } from '../config/runtime.ts';

const RESTART_MS = 500;

type Message = { brazier: 'ready' | 'metrics' } | { brazier: 'failed' | 'metrics-reply'; text: string };

export interface Workers {
  /** Asks every worker to drain, and resolves when all have ended. */
  stop(): Promise<void>;
}

/** Starts the workers, and later replaces any that dies. Rejects with the cause if one cannot start. */
export async function startWorkers(count: number, logger: Logger): Promise<Workers> {
  const running = new Map<Worker, Promise<void>>();
  let state: 'starting' | 'serving' | 'stopping' = 'starting';
  let aggregator: Promise<AggregatorRegistry<'text/plain; version=0.0.4; charset=utf-8'>> | undefined;

  async function answerMetrics(worker: Worker): Promise<void> {
    aggregator ??= import('prom-client').then((prometheus) => new prometheus.default.AggregatorRegistry());
    const text = await (await aggregator).clusterMetrics().catch(() => '');
    tell(worker, { brazier: 'metrics-reply', text });
  }

  function start(first: boolean): Promise<void> {
    return new Promise((resolve, reject) => {
      const worker = cluster.fork({ BRAZIER_FIRST_WORKER: first ? '1' : '' });
      worker.on('error', (err) => logger.warn({ err }, 'Could not reach a worker'));
      worker.on('message', (message: Message) => {
        if (message.brazier === 'ready') resolve();
        if (message.brazier === 'failed') reject(new Error(message.text));
        if (message.brazier === 'metrics') void answerMetrics(worker);
      });
      const ended = new Promise<void>((done) => worker.on('exit', () => done()));
      running.set(worker, ended);
      void ended.then(() => {
        running.delete(worker);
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

export function askPrimaryForMetrics(): Promise<string> {
  return new Promise((resolve, reject) => {
    function listen(message: Message): void {
      if (message.brazier !== 'metrics-reply') return;
      process.off('message', listen);
      if (message.text) resolve(message.text);
      else reject(new Error('Not every worker reported its metrics'));
    }
    process.on('message', listen);
    void tellPrimary({ brazier: 'metrics' });
  });
}
