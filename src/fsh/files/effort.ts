// Fits the means to the amount of text: threads for very much, a quicker compiler for a guide or a few.
import { fs, library } from './libraries.ts';

/** A thread must start and compile the formatter again before it helps. With less than this to do, it does not. */
const BYTES_PER_THREAD = 16_000_000;
const BYTES_WORTH_OPTIMISING = 4_000_000;
/** Fewer files than this are not worth the look at their sizes. */
const FEW_FILES = 16;
/** About so many files are measured; the others are taken to be like them. */
const SAMPLE = 64;

/** Gets ready to format the files, and gives the number of threads to do it with. */
export function prepareFor(files: readonly { path: string }[], wantedThreads: number | undefined): number {
  if (files.length <= FEW_FILES) return Math.min(wantedThreads ?? 1, files.length);
  const shares = Math.floor(estimatedBytes(files) / BYTES_PER_THREAD);
  const threads = wantedThreads ?? (shares < 2 ? 1 : Math.min(library('node:os').availableParallelism(), shares));
  // With inlining and loop peeling, V8 spends longer on optimising the formatter than it runs on a few megabytes.
  if (shares < threads) library('node:v8').setFlagsFromString('--no-turbo-inlining --no-turbo-loop-peeling');
  return threads;
}

/** Gets ready to lint the files. On one guide, V8's optimising compiler costs more than it saves. */
export function prepareToLint(paths: readonly string[]): void {
  const isOneGuide =
    paths.length > FEW_FILES && estimatedBytes(paths.map((path) => ({ path }))) < BYTES_WORTH_OPTIMISING;
  if (isOneGuide) library('node:v8').setFlagsFromString('--no-opt');
}

function estimatedBytes(files: readonly { path: string }[]): number {
  const step = Math.ceil(files.length / SAMPLE);
  const sample = files.filter((_, at) => at % step === 0);
  const bytes = sample.reduce((sum, { path }) => sum + (fs.statSync(path, { throwIfNoEntry: false })?.size ?? 0), 0);
  return (bytes / sample.length) * files.length;
}
