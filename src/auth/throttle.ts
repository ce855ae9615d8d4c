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
  /** Takes one failure back. */
  refund(counter: Counter): Promise<void>;
}

const hashKey = (counter: Counter): string => hashOf(JSON.stringify(counter.key));

/** Counts in the database, so that a limit holds across processes. */
export function createThrottle({ db, clock }: AuthOptions): Throttle {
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

  return {
    check,
    async count(counter) {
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
    },
    async refund(counter) {
      const sql = 'update auth_attempt set failures = failures - 1 where hash = ? and failures > 0';
      await db.write([{ sql, params: [hashKey(counter)] }]);
    },
  };
}
