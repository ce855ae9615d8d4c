/** When a delivery is tried again. */
import { parseRetryAfter } from '../fhir/http/retry-after.ts';
import type { OutboundResponse } from '../outbound/outbound.ts';
import type { Ending } from './queue.ts';

/** With the default number of retries, these last a little over a day. */
const BACKOFF_SECONDS = [1, 10, 60, 600, 1800, 3600];
const LONGEST_WAIT_MS = 86_400_000;
const GONE = 410;

export interface RetryPolicy {
  maxRetries: number;
  /** The last one repeats. */
  backoffSeconds?: readonly number[];
}

export interface Failure {
  error: string;
  /** The receiver's response, if there was one. */
  reply?: Pick<OutboundResponse, 'status' | 'headers'>;
}

function requestedWaitMs(header: string | undefined, now: number): number {
  const wait = parseRetryAfter(header) ?? { seconds: 0 };
  return Math.min('time' in wait ? wait.time - now : wait.seconds * 1000, LONGEST_WAIT_MS);
}

/** `attempts` is how many had failed before this one. */
export function afterFailure(policy: RetryPolicy, attempts: number, { error, reply }: Failure, now: number): Ending {
  const { maxRetries, backoffSeconds = BACKOFF_SECONDS } = policy;
  if (attempts >= maxRetries || reply?.status === GONE) return { state: 'failed', error };
  const backoffMs = (backoffSeconds[Math.min(attempts, backoffSeconds.length - 1)] ?? 0) * 1000;
  const waitMs = Math.max(backoffMs, requestedWaitMs(reply?.headers['retry-after'], now));
  return { state: 'retry', at: Math.ceil(now + waitMs), error };
}
