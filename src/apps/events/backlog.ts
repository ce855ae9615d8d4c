/** The queue as operators see it. */
import type { Database, SqlValue } from '../../db/database.ts';
import { subscriptionLabel } from '../registry.ts';
import type { StoredApp } from '../resource/tables.ts';
import { takeTurn } from './queue.ts';

const LISTED = 100;
const COUNT_MS = 30_000;
/** A count that reaches this is finished off the main thread. */
const QUICK_COUNT = 20_000;

export type DeliveryCounts = { queued: number; failed: number };

/** A delivery, without its resource. */
export type DeliverySummary = {
  id: string;
  /** Missing if it no longer exists. */
  subscription?: string;
  event: string;
  resource: string;
  state: string;
  attempts: number;
  raised: string;
  nextAttempt?: string;
  error?: string;
};

interface Row {
  id: string;
  subscription: string;
  event: string;
  subject: string;
  state: string;
  attempts: number;
  raised_at: number;
  due_at: number | null;
  error: string | null;
}

const QUEUED = "from app_delivery where state <> 'failed'";
const FAILED = "from app_delivery where state = 'failed'";

async function count(db: Database, from: string, params: readonly SqlValue[] = []): Promise<number> {
  const [some] = await db.all<{ n: number }>(
    `select count(*) as n from (select 1 ${from} limit ${QUICK_COUNT}) few`,
    params,
  );
  if (some && some.n < QUICK_COUNT) return some.n;
  return (await db.allSlow<{ n: number }>(`select count(*) as n ${from}`, params, COUNT_MS))[0]?.n ?? 0;
}

export const countQueued = (db: Database): Promise<number> => count(db, QUEUED);

/** Of one App, or of all. */
export async function countDeliveries(db: Database, appId?: string): Promise<DeliveryCounts> {
  if (appId === undefined) return { queued: await countQueued(db), failed: await count(db, FAILED) };
  const own = 'subscription in (select key from app_subscription where app_id = ?)';
  return {
    queued: await count(db, `${QUEUED} and ${own}`, [appId]),
    failed: await count(db, `${FAILED} and app_id = ?`, [appId]),
  };
}

/** The queued deliveries that are due first, and the newest failed ones. */
export async function listDeliveries(
  db: Database,
  { app, subscriptions }: StoredApp,
): Promise<Record<keyof DeliveryCounts, DeliverySummary[]>> {
  const labels = new Map(subscriptions.map(({ key, subscription }, at) => [key, subscriptionLabel(subscription, at)]));
  const select = (rest: string, value: string) =>
    db.all<Row>(
      `select id, subscription, event, subject, state, attempts, raised_at, due_at, error ${rest} limit ${LISTED}`,
      [value],
    );
  const summaryOf = (row: Row): DeliverySummary => ({
    id: row.id,
    subscription: labels.get(row.subscription),
    event: row.event,
    resource: row.subject,
    state: row.state,
    attempts: row.attempts,
    raised: new Date(row.raised_at).toISOString(),
    nextAttempt: row.state === 'pending' && row.due_at !== null ? new Date(row.due_at).toISOString() : undefined,
    error: row.error ?? undefined,
  });
  const queued: Row[] = [];
  for (const key of labels.keys()) {
    queued.push(
      ...(await select('from app_delivery where subscription = ? and due_at is not null order by due_at, seq', key)),
    );
  }
  queued.sort((a, b) => (a.due_at ?? 0) - (b.due_at ?? 0));
  const failed = await select(`${FAILED} and app_id = ? order by seq desc`, app.id);
  return { queued: queued.slice(0, LISTED).map(summaryOf), failed: failed.map(summaryOf) };
}

async function changeFailed(db: Database, appId: string, id: string | undefined, sql: string, params: SqlValue[]) {
  const chosen = `state = 'failed' and app_id = ?${id === undefined ? '' : ' and id = ?'}`;
  const change = { sql: `${sql} ${chosen}`, params: [...params, appId, ...(id === undefined ? [] : [id])] };
  return (await db.write([...takeTurn(db, appId), change])).at(-1) ?? 0;
}

/** Queues one failed delivery again, or all, with its id and a fresh count of attempts. Gives how many. */
export function replayFailed(db: Database, appId: string, id: string | undefined, now: number): Promise<number> {
  const sql = `update app_delivery set state = 'pending', attempts = 0, due_at = ?
    where subscription in (select key from app_subscription) and`;
  return changeFailed(db, appId, id, sql, [Math.floor(now)]);
}

export const discardFailed = (db: Database, appId: string, id: string | undefined): Promise<number> =>
  changeFailed(db, appId, id, 'delete from app_delivery where', []);
