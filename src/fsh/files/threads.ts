import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import { formatFile, type Job, type Outcome } from './format-file.ts';

interface Queue {
  readonly jobs: readonly Job[];
  /** The index of the next job, shared by all threads. */
  readonly next: Int32Array;
}

export async function takeJobs({ jobs, next }: Queue): Promise<[number, Outcome][]> {
  const done: [number, Outcome][] = [];
  for (let at = Atomics.add(next, 0, 1); at < jobs.length; at = Atomics.add(next, 0, 1)) {
    done.push([at, await formatFile(jobs[at] as Job)]);
  }
  return done;
}

/** Runs the jobs on this thread and `threads - 1` others. The outcomes are in the jobs' order. */
export async function formatInThreads(jobs: readonly Job[], threads: number): Promise<Outcome[]> {
  const queue = { jobs, next: new Int32Array(new SharedArrayBuffer(4)) };
  const script = createRequire(import.meta.url).resolve('#dist/fsh/files/format.worker.js');
  const others = Array.from({ length: Math.min(threads, jobs.length) - 1 }, () => {
    return new Promise<[number, Outcome][]>((resolve, reject) => {
      new Worker(script, { workerData: queue }).once('message', resolve).once('error', reject);
    });
  });
  const done = (await Promise.all([...others, takeJobs(queue)])).flat();
  return done.sort(([a], [b]) => a - b).map(([, outcome]) => outcome);
}
