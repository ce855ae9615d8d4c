/** `brazier app deploy`. */

import { join } from 'node:path';
import { BundleError, bundle } from '../../apps/project/bundle.ts';
import { MANIFEST, readManifest, withCode } from '../../apps/project/manifest.ts';
import { stringifyJson } from '../../fhir/json.ts';
import { MASK } from '../../text/mask.ts';
import { printError } from '../messages.ts';
import { readValues } from '../settings.ts';
import { pluginModules } from './plugin-modules.ts';
import { fillSecrets, secretsFrom } from './secrets.ts';
import { bodyOf, openTarget, type Target, type TargetOptions } from './target.ts';
import { watch } from './watch.ts';

export interface DeployOptions extends TargetOptions {
  secret?: string[];
  watch?: boolean;
}

/** Whoever can open the database can do everything already. */
const OPERATOR_SCOPE = 'system/*.cruds system/App.cruds';

function idIn(folder: string): string {
  const { id } = readManifest(folder);
  if (typeof id === 'string' && /^(?!\.+$)[A-Za-z0-9.-]{1,64}$/.test(id)) return id;
  throw new Error(
    `${join(folder, MANIFEST)} needs an "id" of up to 64 letters, digits, - and ., to save the App under.`,
  );
}

/** Gives the App's id if it was saved. A fault in the App is printed. */
async function save(
  folder: string,
  secrets: Record<string, string>,
  offered: string[],
  target: Target,
): Promise<string | undefined> {
  const id = idIn(folder);
  const app = await withCode(folder, (file) => bundle(folder, file, offered)).catch((error: unknown) => {
    if (!(error instanceof BundleError)) throw error;
    console.error(error.message);
  });
  if (!app) return undefined;
  fillSecrets(app, secrets);
  const headers = { 'content-type': 'application/fhir+json' };
  const reply = await target.send({ method: 'PUT', url: `App/${id}`, headers, body: stringifyJson(app) });
  try {
    const { meta, secret = MASK } = JSON.parse(bodyOf(target, reply));
    console.log(`Deployed App/${id}, version ${meta.versionId}, to ${target.name}.`);
    if (secret !== MASK) console.log(`Its HTTP calls are signed with ${secret}, which is shown only now.`);
    return id;
  } catch (error) {
    if (![400, 409, 422].includes(reply.status)) throw error;
    const { message } = error as Error;
    printError(message.replaceAll('under this name. Send it', 'under this name. Give it with --secret'));
    return undefined;
  }
}

export async function deploy(folder: string, options: DeployOptions): Promise<void> {
  const secrets = secretsFrom(options.secret);
  idIn(folder);
  const offered = await pluginModules(await readValues(options));
  const target = await openTarget(options, OPERATOR_SCOPE);
  try {
    if (options.watch) await watch(folder, target, () => save(folder, secrets, offered, target));
    else if (!(await save(folder, secrets, offered, target))) process.exitCode = 1;
  } finally {
    await target.close();
  }
}
