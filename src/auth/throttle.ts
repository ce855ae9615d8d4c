import { Semaphore } from '../db/semaphore.ts';
import { OAuthError } from './errors.ts';
import { hashOf } from './secrets.ts';
import { tables } from './tables.ts';
import type { AuthOptions } from './types.ts';

/** Failures of one sort, by one caller or against one account. */
export interface Counter {
  key: readonly string[];
  limit: number;
  /** The setting that the refusal names. */
  setting: string;
  windowSeconds: number;
}

export interface Throttle {
  /** Throws a 429 if the counter is at its limit. */
  check(counter: Counter): Promise<void>;
  /** Counts a failure, and throws a 429 if it is past the limit. */
  count(counter: Counter): Promise<void>;
  /** Runs a slow guess, such as a password check, unless a counter is at its limit. No result is a failure. */
  attempt<Result>(counters: readonly Counter[], guess: () => Promise<Result | undefined>): Promise<Result | undefined>;
}

/** Slow guesses share Node's four worker threads with signing and files. */
const GUESSES_AT_ONCE = 2;
const MOST_WAITING = 200;

const hashKey = (counter: Counter): string => hashOf(JSON.stringify(counter.key));

/** Counts in the database, so that a limit holds across processes. */
export function createThrottle({ db, clock }: AuthOptions): Throttle {
  const turns = new Semaphore(GUESSES_AT_ONCE);

  async function check(counter: Counter): Promise<void> {
    const full = await tables(db)
      .selectFrom('auth_attempt')
      .select('expires_at')
      .where('hash', '=', hashKey(counter))
      .where('failures', '>=', counter.limit)
      .where('expires_at', '>', clock())
      .executeTakeFirst();
    if (full) throw tooMany(counter, full.expires_at);
  }

  function tooMany({ setting }: Counter, until: number): OAuthError {
    const seconds = String(Math.max(1, Math.ceil((until - clock()) / 1000)));
    const description = `Too many failed attempts (${setting}). Try again in ${seconds} seconds.`;
    return new OAuthError('temporarily_unavailable', description, 429, { 'Retry-After': seconds });
  }

  async function count(counter: Counter): Promise<void> {
    const now = clock();
    const fresh = { hash: hashKey(counter), failures: 1, expires_at: now + counter.windowSeconds * 1000 };
    const { failures, expires_at } = await tables(db)
      .insertInto('auth_attempt')
      .values(fresh)
      .onConflict((conflict) =>
        conflict.column('hash').doUpdateSet((row) => {
          const ifOver = () => row.case().when('auth_attempt.expires_at', '<=', now);
          return {
            failures: ifOver()
              .then(1)
              .else(row('auth_attempt.failures', '+', 1))
              .end(),
            expires_at: ifOver().then(row.ref('excluded.expires_at')).else(row.ref('auth_attempt.expires_at')).end(),
          };
        }),
      )
      .returning(['failures', 'expires_at'])
      .executeTakeFirstOrThrow();
    if (failures > counter.limit) throw tooMany(counter, expires_at);
  }

  /** A guess counts as a failure until it is shown to be none, or parallel ones would all get in. */
  async function countAround<Result>(counters: readonly Counter[], guess: () => Promise<Result | undefined>) {
    const counted: Counter[] = [];
    let hasFailed = false;
    try {
      for (const counter of counters) {
        counted.push(counter);
        await count(counter);
      }
      const result = await guess();
      hasFailed = result === undefined;
      return result;
    } finally {
      const sql = 'update auth_attempt set failures = failures - 1 where hash = ? and failures > 0';
      if (!hasFailed) await db.write(counted.map((counter) => ({ sql, params: [hashKey(counter)] })));
    }
  }

  return {
    check,
    count,
    async attempt(counters, guess) {
      for (const counter of counters) await check(counter);
      if (turns.waiting >= MOST_WAITING) {
        const description = `More than ${MOST_WAITING} sign-ins are waiting. Try again shortly.`;
        throw new OAuthError('temporarily_unavailable', description, 503, { 'Retry-After': '10' });
      }
      await turns.acquire();
      return countAround(counters, guess).finally(() => turns.release());
    },
  };
}
