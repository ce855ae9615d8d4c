import { randomUUID } from 'node:crypto';

/** The ids of one request share a time, and printing it takes longer than all the rest. */
let last = { now: Number.NaN, start: '' };

/** A version 7 UUID (RFC 9562). It starts with the time, so that new ids fall together in every index. */
export function newId(now: number): string {
  if (now !== last.now) {
    const time = Math.floor(now).toString(16).padStart(12, '0');
    last = { now, start: `${time.slice(0, 8)}-${time.slice(8)}-7` };
  }
  return last.start + randomUUID().slice(15);
}
