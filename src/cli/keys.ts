import { readFileSync } from 'node:fs';
import type { Command } from 'commander';
import type { KeyInfo } from '../auth/index.ts';
import { decodeText } from '../text/decode.ts';
import { printError } from './messages.ts';
import { readValues, withSettingsOptions } from './settings.ts';
import { isoTime, type ListOptions, printList, withAuth } from './with-auth.ts';

/** The commands that only call the key ring and print its keys. */
const LISTINGS = [
  ['list', 'list the signing keys'],
  ['rotate', 'switch to the next keys now; earlier tokens stay valid'],
] as const;

export function register(program: Command): void {
  const keys = program.command('keys').description('manage the keys that sign tokens');
  for (const [name, description] of LISTINGS) {
    withSettingsOptions(keys.command(name))
      .description(description)
      .option('--json', 'print JSON')
      .action(async (options: ListOptions) =>
        print(options, await withAuth(options, (auth) => auth.keys[name](), { create: name === 'rotate' })),
      );
  }
  withSettingsOptions(keys.command('renew'))
    .description('replace the stored keys after auth.signing.encryption_key was changed or lost')
    .option('--previous-key-file <file>', 'a file with the earlier encryption key, to keep the other stored secrets')
    .option('--json', 'print JSON')
    .action(renew);
  withSettingsOptions(keys.command('revoke <kid>'))
    .description('stop trusting a leaked key, which ends every token that it signed')
    // A thumbprint may start with a hyphen.
    .allowUnknownOption()
    .action(revoke);
  withSettingsOptions(keys.command('check'))
    .description('check the keys as a start would, and change nothing')
    .action(check);
}

function print(options: ListOptions, keys: readonly KeyInfo[]): void {
  const rows = keys.map(({ kid, algorithm, purpose, source, state, since, rotatesAt }) => ({
    kid,
    algorithm,
    purpose,
    source,
    state,
    since: isoTime(since),
    rotates_at: isoTime(rotatesAt),
  }));
  printList(options, rows, 'No keys yet. They are recorded at the first start.');
}

function readKey(file: string): string {
  try {
    return decodeText(readFileSync(file)).replace(/[\r\n]+$/, '');
  } catch (error) {
    throw new Error(`Cannot read --previous-key-file: ${(error as Error).message}`);
  }
}

async function renew(options: ListOptions & { previousKeyFile?: string }): Promise<void> {
  const { sealStoredSecrets } = await import('../server/stored-secrets.ts');
  const file = options.previousKeyFile;
  const previous = file === undefined ? undefined : readKey(file);
  if (previous === '') throw new Error(`${file} is empty. It must hold the earlier auth.signing.encryption_key.`);
  const renewed = await withAuth(
    options,
    async ({ keys }, environment) => {
      const warnings = await sealStoredSecrets(environment, previous);
      if (previous && warnings.length > 0) process.exitCode = 1;
      for (const warning of warnings) printError(warning);
      return keys.renew();
    },
    { create: true },
  );
  print(options, renewed);
}

async function revoke(kid: string, options: ListOptions): Promise<void> {
  await withAuth(options, ({ keys }) => keys.revoke(kid));
  console.log(`Revoked the key ${kid}. The tokens that it signed no longer work.`);
}

/** Checking makes no database. */
async function describeKey(options: ListOptions): Promise<string> {
  const { hasDatabase } = await import('../db/inventory.ts');
  const { configuredKey } = await import('../auth/keys/configured.ts');
  const values = await readValues(options);
  const own = await configuredKey(values);
  const stored = (await hasDatabase(values)) ? await withAuth(options, ({ keys }) => keys.check().then(keys.list)) : [];
  if (own)
    return `The signing key from configuration is good: ${own.origin}, algorithm ${own.columns.algorithm}, kid ${own.columns.kid}.`;
  const algorithm = values['auth.signing.algorithm'] ?? 'RS384';
  const current = stored.find((key) => key.purpose === 'access' && key.state === 'current');
  if (current?.source === 'generated' && current.algorithm === algorithm) {
    return `The generated signing key in the database is good: algorithm ${algorithm}, kid ${current.kid}.`;
  }
  const lost = current?.source === 'configured' ? `, although the last start had one (kid ${current.kid})` : '';
  return `No signing key is configured${lost}. The next start generates an ${algorithm} key and stores it in the database.`;
}

async function check(options: ListOptions): Promise<void> {
  const { KeyError } = await import('../auth/errors.ts');
  try {
    console.log(await describeKey(options));
  } catch (error) {
    if (!(error instanceof KeyError)) throw error;
    printError(error.message);
    process.exitCode = 1;
  }
}
