import type { Database } from '../../db/database.ts';

const BLOCK = 10_000;

/** Hands out resource keys that no other process has. */
export interface Keys {
  /** Gives the first of `count` consecutive keys. It may write, so never call it inside a transaction. */
  take(count: number): Promise<number>;
}

/** Keys are reserved in the database a block at a time. What is left of a block at exit is never used. */
export function createKeys(db: Database): Keys {
  let next = 0;
  let end = 0;
  let reserving: Promise<void> | undefined;

  async function reserve(size: number): Promise<void> {
    const [row] = await db.transaction(async (tx) => {
      await tx.write([{ sql: "update store_counter set value = value + ? where name = 'next_key'", params: [size] }]);
      return tx.all<{ value: number }>("select value from store_counter where name = 'next_key'");
    });
    if (!row) throw new Error('The database has lost its counter of resource keys. Restore it from a backup');
    end = row.value;
    next = end - size;
  }

  return {
    async take(count) {
      while (next + count > end) {
        reserving ??= reserve(Math.max(BLOCK, count)).finally(() => {
          reserving = undefined;
        });
        await reserving;
      }
      next += count;
      return next - count;
    },
  };
}
