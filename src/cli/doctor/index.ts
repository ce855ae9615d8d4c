/** The checks of `brazier doctor`. They change nothing, and connect only to the database and the upstream. */
import { resolveSettings } from '../../config/resolve.ts';
import type { Values } from '../../config/schema.ts';
import { SettingsError } from '../../config/settings.ts';
import { checkSettings } from '../../server/check-settings.ts';
import { readLayers, type SettingsOptions } from '../settings.ts';
import { withAuth } from '../with-auth.ts';
import { checkDatabase } from './database.ts';
import { type Finding, messageOf, orElse, problem, type Verdict, warning } from './finding.ts';
import { checkBaseUrl, checkTls, checkUpstream } from './network.ts';
import { checkBackend, checkClients, checkDeliveries, checkEncryptionKey, checkSecrets, checkUsers } from './state.ts';

const CORRECT = 'Correct it. brazier config show prints each setting with its source.';

const named = (checks: Record<string, Verdict[]>): Finding[] =>
  Object.entries(checks).flatMap(([check, verdicts]) => verdicts.map((verdict) => ({ check, ...verdict })));

export async function examine(options: SettingsOptions): Promise<Finding[]> {
  try {
    return await examineAll(options);
  } catch (error) {
    if (!(error instanceof SettingsError)) throw error;
    return named({ Settings: [problem(`${error.message}. Nothing else was checked.`, CORRECT)] });
  }
}

async function examineAll(options: SettingsOptions): Promise<Finding[]> {
  const { defaults, outside } = await readLayers(options);
  const { values, source, warnings } = resolveSettings([...defaults, ...outside]);
  const database = await checkDatabase(values);

  const withSettings = async (inForce: Values) => ({
    Settings: await checkValues(inForce, warnings),
    'Base URL': checkBaseUrl(inForce, source('server.base_url').kind !== 'default'),
    TLS: checkTls(inForce, Date.now()),
    Database: database.verdicts,
    Upstream: await checkUpstream(inForce),
    'Encryption key': checkEncryptionKey(inForce),
  });
  if (!database.canOpen) return named(await withSettings(values));
  return withAuth(
    options,
    async (auth, environment) =>
      named({
        ...(await withSettings(environment.config())),
        'Stored secrets': await checkSecrets(auth, environment),
        Backend: await checkBackend(auth, environment),
        Users: await checkUsers(auth, environment),
        Clients: await checkClients(auth, environment),
        Deliveries: await checkDeliveries(environment),
      }),
    { silent: true },
  );
}

async function checkValues(values: Values, unknown: readonly string[]): Promise<Verdict[]> {
  const fault = await checkSettings(values).then(() => undefined, messageOf);
  return orElse(
    [
      fault !== undefined && problem(fault, CORRECT),
      ...unknown.map((message) => warning(message, 'Correct its name, or remove it. It has no effect.')),
      !values['audit.access'] &&
        warning(
          'The audit trail records what users open, but not what backend services read or write.',
          'Set audit.access to true.',
        ),
    ],
    'Every setting is known and valid.',
  );
}
