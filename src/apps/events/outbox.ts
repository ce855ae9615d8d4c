/** Turns what happened to resources into deliveries. */
import { randomUUID } from 'node:crypto';
import type { Change } from '../../fhir/backend.ts';
import { stringifyJson } from '../../fhir/json.ts';
import type { Observer } from '../../store/store.ts';
import type { Context } from '../context.ts';
import type { LiveSubscription } from '../registry.ts';
import type { EventName } from '../resource/schema.ts';
import type { Dispatcher } from './dispatcher.ts';
import { enqueue, type NewDelivery } from './queue.ts';

/** A chain of Apps that trigger one another has at most this many events. */
export const MAX_DEPTH = 5;

export type Happening = Omit<Change, 'event'> & { event: EventName };

interface Raised {
  deliveries: NewDelivery[];
  /** Those that would have made a chain too long. */
  cut: { live: LiveSubscription; subject: string }[];
}

export interface Outbox {
  /** For the store, which commits the deliveries with the write. */
  observer: Observer;
  /** Queues the deliveries in a commit of their own. */
  raise(happenings: readonly Happening[]): Promise<void>;
}

export function createOutbox(context: Context, dispatcher: Dispatcher): Outbox {
  const { db, clock, registry, access, activity } = context;
  const prepared = new WeakMap<readonly Change[], Raised>();

  function prepare(happenings: readonly Happening[]): Raised {
    const raised: Raised = { deliveries: [], cut: [] };
    const raised_at = Math.floor(clock());
    for (const { event, type, id, resource, origin } of happenings) {
      const subject = `${type}/${id}`;
      const depth = (origin?.depth ?? 0) + 1;
      let text: string | undefined;
      for (const live of registry.listeners(type)?.[event] ?? []) {
        const { app, grant, key: subscription } = live;
        if (origin?.app === app.id || !live.matches(resource) || !access.allows(grant, 'r', resource)) continue;
        text ??= stringifyJson(resource);
        const delivery = { id: `msg_${randomUUID()}`, app_id: app.id, subscription, subject, event, depth, raised_at };
        if (depth > MAX_DEPTH) raised.cut.push({ live, subject });
        else raised.deliveries.push({ ...delivery, resource: text });
      }
    }
    dispatcher.claimEarly(raised.deliveries);
    return raised;
  }

  function announce({ deliveries, cut }: Raised): void {
    dispatcher.committed(deliveries);
    for (const { live, subject } of cut) {
      const error = `Not delivered: a chain of Apps that trigger one another ends after ${MAX_DEPTH} events`;
      activity.log(live.app.id, { at: clock(), handler: live.label, ms: 0, subject, error, lines: [] });
    }
  }

  return {
    observer: {
      wants: (type) => registry.listeners(type) !== undefined,
      writesFor(changes) {
        const raised = prepare(changes);
        prepared.set(changes, raised);
        if (raised.deliveries.length === 0) return [];
        dispatcher.checkRoom();
        return [enqueue(raised.deliveries)];
      },
      committed(changes) {
        const raised = prepared.get(changes);
        if (raised) announce(raised);
      },
    },
    async raise(happenings) {
      const raised = prepare(happenings);
      if (raised.deliveries.length > 0) await db.write([enqueue(raised.deliveries)]);
      announce(raised);
    },
  };
}
