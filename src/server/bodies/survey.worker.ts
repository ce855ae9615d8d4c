// The thread that examines a JSON body when that would take the main thread too long.
import { parentPort } from 'node:worker_threads';
import { examine, type Job } from './examine.ts';
import { movable } from './survey-thread.ts';

parentPort?.on('message', (job: Job) => {
  const finding = examine(job);
  const others = 'text' in finding ? [finding.text, finding.outline.numbers] : [];
  parentPort?.postMessage(finding, movable(finding.body, ...others));
});
