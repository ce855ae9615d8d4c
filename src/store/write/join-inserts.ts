import type { BulkInsert, SqlValue, Write } from '../../db/database.ts';

/**
 * Makes one list of several that do not depend on each other. Those that only insert share one bulk insert for each
 * table, which comes last; any other keeps its own order.
 */
export function joinInserts(lists: readonly (readonly Write[])[]): readonly Write[] {
  if (lists.length <= 1) return lists[0] ?? [];
  const writes: Write[] = [];
  const shared: (BulkInsert & { values: SqlValue[] })[] = [];
  for (const list of lists) {
    if (!list.every((write) => 'table' in write)) {
      for (const write of list) writes.push(write);
      continue;
    }
    for (const insert of list) {
      const same = shared.find((other) => hasSameShape(other, insert));
      if (same) for (const value of insert.values) same.values.push(value);
      else shared.push({ ...insert, values: [...insert.values] });
    }
  }
  return writes.concat(shared);
}

function hasSameShape(a: BulkInsert, b: BulkInsert): boolean {
  if (a.table !== b.table || a.onConflict !== b.onConflict) return false;
  return a.columns === b.columns || Object.keys(a.columns).join() === Object.keys(b.columns).join();
}
