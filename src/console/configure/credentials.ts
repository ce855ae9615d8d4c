// Credentials that were given for one upstream never follow a change of address to another.
import { assertNoFaults } from '../../auth/errors.ts';
import type { SettingKey, Values } from '../../config/schema.ts';
import type { Settings } from '../../config/settings.ts';
import type { FormValues } from '../ui/forms.ts';

const STORAGE = 'upstream.export.storage_url';

type Kind = Values['upstream.auth.type'];
type Address = 'upstream.url' | 'upstream.auth.token_url' | typeof STORAGE;

/** The secret of each kind of credentials. Of two, the first that has a value is used. */
const SECRETS: Record<Kind, readonly SettingKey[]> = {
  none: [],
  forward: [],
  bearer: ['upstream.auth.token'],
  basic: ['upstream.auth.password'],
  smart: ['upstream.auth.private_key_pem', 'upstream.auth.private_key_file'],
  client_credentials: ['upstream.auth.client_secret'],
  google: ['upstream.auth.service_account_json', 'upstream.auth.service_account_file'],
  aws: ['upstream.auth.secret_access_key'],
};

/** These go to the upstream whatever the kind. */
const ALWAYS_SENT: readonly SettingKey[] = ['upstream.headers', 'upstream.tls.key_file'];
const WITH_TOKEN_URL: readonly Kind[] = ['smart', 'client_credentials'];
const WITH_STORAGE: readonly Kind[] = ['client_credentials', 'google', 'aws'];

const originOf = (url = ''): string | undefined => URL.parse(url)?.origin;

function refuseOutside(source: string | undefined, address: Address, next: Values): void {
  const advice = `To send them to ${originOf(next[address])}, set ${address} outside the console too.`;
  assertNoFaults({ [address]: `The credentials come from ${source}. ${advice}` });
}

/** Refuses values that would send a secret to a new origin, unless the form itself gave that secret. */
export function checkCredentialsStay(settings: Settings, next: Values, typed: FormValues): void {
  const now = settings.values();
  const kind = next['upstream.auth.type'];
  const isOpen = (key: Address) => next[key] !== undefined && !settings.isLocked(key);
  const hasMoved = (key: Address) => isOpen(key) && originOf(next[key]) !== originOf(now[key]);

  function check(secret: SettingKey | undefined, address: Address | undefined): void {
    if (!secret || !next[secret] || !address || typed[secret]) return;
    if (settings.isLocked(secret)) refuseOutside(settings.source(secret).name, address, next);
    const origin = originOf(next[address]);
    assertNoFaults({
      [secret]: `The saved one was given for another server. To use it with ${origin}, enter it again.`,
    });
  }

  const addresses: Address[] = ['upstream.url'];
  if (WITH_TOKEN_URL.includes(kind)) addresses.push('upstream.auth.token_url');
  // An s3:// or gs:// address can only be that cloud's own.
  if (WITH_STORAGE.includes(kind) && next[STORAGE]?.startsWith('http')) addresses.push(STORAGE);
  const recipient = addresses.find(kind === now['upstream.auth.type'] ? hasMoved : isOpen);
  check(
    SECRETS[kind].find((key) => next[key]),
    recipient,
  );
  if (kind === 'aws' && recipient && !next['upstream.auth.access_key_id']) {
    refuseOutside("AWS's environment variables", recipient, next);
  }
  if (kind === 'aws') check('upstream.auth.session_token', recipient);
  if (hasMoved('upstream.url')) for (const secret of ALWAYS_SENT) check(secret, 'upstream.url');
}
