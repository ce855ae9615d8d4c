import { randomBytes } from 'node:crypto';
import type { Subscription } from './schema.ts';

export interface KeyedSubscription {
  key: string;
  subscription: Subscription;
}

/** What two versions of one subscription may have in common, from the surest sign to the least sure. */
const SIGNS: ((subscription: Subscription) => unknown)[] = [
  ({ events, filter, handler }) => [events, filter, handler],
  ({ handler }) => ('url' in handler ? handler.url : handler.code),
  ({ events, filter }) => [events, filter],
];

/**
 * A key for each subscription. Queued deliveries carry it, so they follow a subscription that is moved or corrected,
 * but never one that differs in its type, or in both its receiver and what it hears.
 */
export function keysFor(subscriptions: readonly Subscription[], stored: readonly KeyedSubscription[]): string[] {
  const unclaimed = [...stored];
  const keys: (string | undefined)[] = subscriptions.map(() => undefined);
  for (const sign of SIGNS) {
    const signOf = (each: Subscription): string => JSON.stringify([each.resourceType, sign(each)]);
    subscriptions.forEach((subscription, at) => {
      if (keys[at] !== undefined) return;
      const wanted = signOf(subscription);
      const match = unclaimed.findIndex((each) => signOf(each.subscription) === wanted);
      if (match >= 0) keys[at] = unclaimed.splice(match, 1)[0]?.key;
    });
  }
  return keys.map((key) => key ?? randomBytes(9).toString('base64url'));
}
