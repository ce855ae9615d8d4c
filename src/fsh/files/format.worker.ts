import { parentPort, workerData } from 'node:worker_threads';
import { takeJobs } from './threads.ts';

parentPort?.postMessage(await takeJobs(workerData));
