import type { SqlValue } from './database.ts';

export interface WaitingRead {
  sql: string;
  params: readonly SqlValue[];
  resolve(rows: unknown[]): void;
  reject(error: unknown): void;
}

export type Read = (sql: string, params: readonly SqlValue[]) => Promise<unknown[]>;

/**
 * Gathers the reads of one turn of the event loop, and hands them to `run` in groups of at most `size`, one group a
 * turn. A group starts after the last of its reads was asked for, so each sees every commit that came before it.
 */
export function groupReads(size: number, run: (group: WaitingRead[]) => void): Read {
  const waiting: WaitingRead[] = [];

  function next(): void {
    const group = waiting.splice(0, size);
    if (waiting.length > 0) setImmediate(next);
    run(group);
  }

  return (sql, params) =>
    new Promise((resolve, reject) => {
      if (waiting.push({ sql, params, resolve, reject }) === 1) setImmediate(next);
    });
}
