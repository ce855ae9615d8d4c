import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import type { Finding, Job } from './examine.ts';

/** An idle thread is ended, which returns its memory. */
const IDLE_MS = 5000;

/** The memory that can move to another thread with no copy: that which no other view shares. */
export function movable(...views: ArrayBufferView[]): ArrayBuffer[] {
  const whole = views.filter((view) => view.byteLength === view.buffer.byteLength);
  return [...new Set(whole.map((view) => view.buffer as ArrayBuffer))];
}

/** Runs `survey.worker.ts` while there are large bodies, one at a time. */
export class SurveyThread {
  #worker: Worker | undefined;
  #idle: NodeJS.Timeout | undefined;
  readonly #waiting: { resolve(finding: Finding): void; reject(error: unknown): void }[] = [];

  /** The job's body is moved to the thread, so use the finding's from then on. */
  examine(job: Job): Promise<Finding> {
    clearTimeout(this.#idle);
    return new Promise((resolve, reject) => {
      this.#worker ??= this.#start();
      this.#worker.postMessage(job, movable(job.body));
      this.#waiting.push({ resolve, reject });
    });
  }

  async close(cause: unknown = new Error('The server is stopping')): Promise<void> {
    const worker = this.#worker;
    this.#worker = undefined;
    clearTimeout(this.#idle);
    for (const { reject } of this.#waiting.splice(0)) reject(cause);
    await worker?.removeAllListeners('message').terminate();
  }

  #start(): Worker {
    const worker = new Worker(createRequire(import.meta.url).resolve('#dist/server/bodies/survey.worker.js'));
    worker.on('message', (finding: Finding) => {
      this.#waiting.shift()?.resolve(finding);
      if (this.#waiting.length === 0) this.#idle = setTimeout(() => this.close(), IDLE_MS);
    });
    return worker.on('error', (error) => worker === this.#worker && this.close(error));
  }
}
