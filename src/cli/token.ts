import type { Command } from 'commander';
import { type SettingsOptions, withSettingsOptions } from './settings.ts';
import { withAuth } from './with-auth.ts';

export function register(program: Command): void {
  withSettingsOptions(program.command('token'))
    .description('print an access token, with no client or sign-in')
    .requiredOption('--scope <scopes>', 'its scopes, separated by spaces')
    .option('--patient <id>', 'the patient in context, which patient/ scopes need')
    .option('--seconds <number>', 'its lifetime (auth.access_token_seconds)', Number)
    .action(async (options: SettingsOptions & { scope: string; patient?: string; seconds?: number }) => {
      const { scope, patient, seconds } = options;
      console.log(await withAuth(options, ({ tokens }) => tokens.issue({ scope, patient, seconds })));
    });
}
