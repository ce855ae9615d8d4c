import { type Auth, InputError } from '../auth/index.ts';
import type { Clock } from '../config/runtime.ts';
import type { Config } from '../config/schema.ts';
import { FhirError } from '../fhir/outcome.ts';
import type { Store } from '../store/types.ts';
import { type DemoLogin, demoLogins } from './logins.ts';
import { sharedResources } from './records/clinic.ts';
import { generatePatients } from './records/generate.ts';
import { SAMPLE_APP_ID, SAMPLE_APP_PATH, sampleApp } from './sample-app.ts';

const PATIENTS = 25;

export interface DemoOptions {
  auth: Pick<Auth, 'users' | 'clients'>;
  /** The built-in store. */
  store: Pick<Store, 'handle' | 'put'>;
  config: Config;
  clock: Clock;
}

/**
 * Adds what the demo lacks: its patients (unless there is an upstream), its logins and the sample app. It undoes
 * no change to the records or the logins. Gives the lines that tell a newcomer how to sign in.
 */
export async function seedDemo({ auth, store, config, clock }: DemoOptions): Promise<string[]> {
  const baseUrl = config()['server.base_url'];
  if (!config()['upstream.url'] && !(await hasRecords(store))) {
    const records = [...generatePatients(PATIENTS, { until: clock() })];
    await store.put([...sharedResources(), ...records.flatMap((record) => record.resources)]);
  }
  const logins = demoLogins(config());
  for (const login of logins) await addLogin(auth.users, login);
  await auth.clients.ensure(SAMPLE_APP_ID, sampleApp(baseUrl));
  return [
    ...logins.map(({ name, password, description }) => `Sign in as ${name}, password ${password} (${description})`),
    `Sample app: ${baseUrl}${SAMPLE_APP_PATH}`,
  ];
}

/** The records are stored in one commit, so one of them stands for all, even if it was deleted since. */
async function hasRecords(store: DemoOptions['store']): Promise<boolean> {
  try {
    await store.handle({ kind: 'read', type: 'Patient', id: 'demo-1' }, {});
    return true;
  } catch (error) {
    if (error instanceof FhirError && [404, 410].includes(error.status)) return error.status === 410;
    throw error;
  }
}

async function addLogin(users: Auth['users'], login: DemoLogin): Promise<void> {
  const { name, password, admin, fhirUser } = login;
  if (await users.get(name)) return;
  try {
    await users.add({ name, password, admin, fhirUser, kind: 'demo' });
  } catch (error) {
    // Another process that starts at the same moment may have added it.
    if (!(error instanceof InputError && (await users.get(name)))) throw error;
  }
}
