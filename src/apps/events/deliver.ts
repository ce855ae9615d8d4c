/** One attempt at one delivery. */
import { type LogLine, SandboxError } from '../../sandbox/index.ts';
import type { Context } from '../context.ts';
import { callRemote, describeStatus, isSuccess } from '../handlers/remote.ts';
import { runScript } from '../handlers/script.ts';
import type { LiveSubscription } from '../registry.ts';
import type { Delivery, Ending } from './queue.ts';

const BACKOFF_SECONDS = [1, 10, 60, 600];
const BUSY_MS = 1000;
const ERROR_CHARACTERS = 1000;

interface Attempt {
  live: LiveSubscription;
  delivery: Delivery;
  signal: AbortSignal;
  lines: LogLine[];
}

/** The App's scopes may have narrowed since the event was raised. Its default scopes cannot. */
function isStillHeard({ access }: Context, { app, grant }: LiveSubscription, { resource }: Delivery): boolean {
  return app.scopes === undefined || access.allows(grant, 'r', JSON.parse(resource));
}

/** Throws unless the handler took it. */
async function send(context: Context, { live, delivery, signal, lines }: Attempt): Promise<void> {
  const { app, grant, subscription } = live;
  const { handler } = subscription;
  const { id, event, resource, depth } = delivery;
  const timestamp = new Date(delivery.raised_at).toISOString();
  const timeoutSeconds = context.config()['apps.webhook_timeout_seconds'];
  if (handler.type === 'javascript') {
    const as = { grant, call: { origin: { app: app.id, depth } } };
    const about = { id, event, app: app.id, timestamp, attempt: delivery.attempts + 1 };
    lines.push(...(await runScript(context, app, handler, { as, resource, context: about, timeoutSeconds })).logs);
    return;
  }
  const body = `{"event":"${event}","resource":${resource},"app":"${app.id}","timestamp":"${timestamp}"}`;
  const headers = { 'brazier-depth': String(depth) };
  const reply = await callRemote(context, app, handler, { id, body, headers, timeoutSeconds, signal });
  if (!isSuccess(reply)) throw new Error(`The receiver ${describeStatus(reply)}`);
}

/** The last back-off repeats. */
function afterFailure({ config, clock }: Context, { live, delivery }: Attempt, error: string): Ending {
  const { maxRetries = config()['apps.webhook_max_retries'], backoffSeconds = BACKOFF_SECONDS } =
    live.subscription.handler.retryPolicy ?? {};
  if (delivery.attempts >= maxRetries) return { state: 'failed', error };
  const seconds = backoffSeconds[Math.min(delivery.attempts, backoffSeconds.length - 1)] ?? 0;
  return { state: 'retry', at: Math.ceil(clock() + seconds * 1000), error };
}

async function attempt(context: Context, trying: Attempt): Promise<Ending> {
  try {
    if (!isStillHeard(context, trying.live, trying.delivery)) {
      return { state: 'failed', error: "The App's scopes no longer let it read this resource" };
    }
    await send(context, trying);
    return { state: 'delivered' };
  } catch (error) {
    const now = Math.floor(context.clock());
    if (trying.signal.aborted) return { state: 'released', at: now };
    if (error instanceof SandboxError) {
      if (error.status === 503) return { state: 'released', at: now + BUSY_MS };
      trying.lines.push(...error.logs);
    }
    return afterFailure(context, trying, (error as Error).message.slice(0, ERROR_CHARACTERS));
  }
}

/** It never rejects. */
export async function deliver(
  context: Context,
  live: LiveSubscription,
  delivery: Delivery,
  signal: AbortSignal,
): Promise<Ending> {
  const start = performance.now();
  const lines: LogLine[] = [];
  const ending = await attempt(context, { live, delivery, signal, lines });
  if (ending.state === 'released') return ending;
  const { id, event, subject, app_id: app } = delivery;
  const error = ending.state === 'delivered' ? undefined : ending.error;
  context.audit.record({
    type: 'app',
    subtype: 'delivery',
    outcome: error === undefined ? 'success' : 'failed',
    description: `${event} ${id}, attempt ${delivery.attempts + 1}`,
    app,
    entities: [subject],
  });
  const ms = performance.now() - start;
  context.activity.record(app, { at: context.clock(), handler: live.label, ms, subject, error, lines });
  return ending;
}
