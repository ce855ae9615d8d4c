/** Header values and signing secrets go in, and only their masks come out. */
import { type Fault, refuse } from './faults.ts';
import { type App, handlersOf, type Placed, type RemoteHandler } from './schema.ts';

export const MASK = '********';

type Remote = Placed & { handler: RemoteHandler };

const remotesOf = (app: App): Remote[] => handlersOf(app).filter((each): each is Remote => 'url' in each.handler);

export const needsSecret = (app: App): boolean => remotesOf(app).some(({ handler }) => handler.secret === undefined);

export function masked(app: App): App {
  const copy = structuredClone(app);
  if (copy.secret !== undefined) copy.secret = MASK;
  for (const { handler } of remotesOf(copy)) {
    if (handler.secret !== undefined) handler.secret = MASK;
    for (const name in handler.headers) handler.headers[name] = MASK;
  }
  return copy;
}

const purposeOf = ({ owner: { handler: _, description: __, ...purpose } }: Placed): string => JSON.stringify(purpose);

/**
 * The stored handlers that a mask may stand for, the likeliest first. They have the same origin: otherwise whoever may
 * edit an App could have its secrets sent to a host of their own.
 */
function forerunners(remote: Remote, stored: readonly Remote[]): RemoteHandler[] {
  const { origin } = new URL(remote.handler.url);
  const likeness = (other: Remote): number =>
    4 * Number(other.handler.url === remote.handler.url) +
    2 * Number(purposeOf(other) === purposeOf(remote)) +
    Number(other.path === remote.path);
  return stored
    .filter(({ handler }) => new URL(handler.url).origin === origin)
    .sort((a, b) => likeness(b) - likeness(a))
    .map(({ handler }) => handler);
}

/** The App with each mask replaced by the stored value. A signing secret that is left out is kept too. */
export function unmasked(app: App, stored: App | undefined): App {
  const copy = structuredClone(app);
  const faults: Fault[] = [];
  if (copy.secret === undefined || copy.secret === MASK) copy.secret = stored?.secret;
  for (const remote of remotesOf(copy)) {
    const { path, handler } = remote;
    const earlier = forerunners(remote, stored ? remotesOf(stored) : []);
    const restore = (place: string, read: (from: RemoteHandler) => string | undefined): string => {
      const value = earlier.map(read).find((each) => each !== undefined);
      if (value === undefined)
        faults.push([`${path}.${place}`, 'is masked, but no value is stored for this host. Send it']);
      return value ?? MASK;
    };
    if (handler.secret === MASK) handler.secret = restore('secret', ({ secret }) => secret);
    for (const name in handler.headers) {
      if (handler.headers[name] === MASK)
        handler.headers[name] = restore(`headers.${name}`, (from) => headerOf(from, name));
    }
  }
  refuse(faults);
  return copy;
}

const headerOf = ({ headers = {} }: RemoteHandler, name: string): string | undefined =>
  Object.entries(headers).find(([other]) => other.toLowerCase() === name.toLowerCase())?.[1];
