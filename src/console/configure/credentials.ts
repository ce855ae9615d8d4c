// Credentials that were given for one upstream never follow a change of address to another.
import { assertNoFaults } from '../../auth/errors.ts';
import type { SettingKey, Values } from '../../config/schema.ts';
import type { Settings } from '../../config/settings.ts';
import type { FormValues } from '../ui/forms.ts';

/** The secret of each kind of credentials. Of two, the first that has a value is used. */
const SECRETS: Record<Values['upstream.auth.type'], readonly SettingKey[]> = {
  none: [],
  forward: [],
  bearer: ['upstream.auth.token'],
  basic: ['upstream.auth.password'],
  smart: ['upstream.auth.private_key_pem', 'upstream.auth.private_key_file'],
};

const ADDRESSES = ['upstream.url', 'upstream.auth.token_url'] as const;

const originOf = (url = ''): string | undefined => URL.parse(url)?.origin;

/** The address that would get credentials for the first time, among those that the console can set. */
function newRecipient(settings: Settings, next: Values): (typeof ADDRESSES)[number] | undefined {
  const now = settings.values();
  const isNewKind = next['upstream.auth.type'] !== now['upstream.auth.type'];
  return ADDRESSES.slice(0, next['upstream.auth.type'] === 'smart' ? 2 : 1).find(
    (key) => next[key] && !settings.isLocked(key) && (isNewKind || originOf(next[key]) !== originOf(now[key])),
  );
}

/** Refuses values that would send a secret to a new origin, unless the form itself gave that secret. */
export function checkCredentialsStay(settings: Settings, next: Values, typed: FormValues): void {
  const secret = SECRETS[next['upstream.auth.type']].find((key) => next[key]);
  const address = newRecipient(settings, next);
  if (!secret || !address || typed[secret]) return;
  const origin = originOf(next[address]);
  assertNoFaults(
    settings.isLocked(secret)
      ? {
          [address]: `The credentials come from ${settings.source(secret).name}. To send them to ${origin}, set ${address} outside the console too.`,
        }
      : { [secret]: `The saved one was given for another server. To use it with ${origin}, enter it again.` },
  );
}
