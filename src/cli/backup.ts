import type { Command } from 'commander';
import { readValues, type SettingsOptions, withSettingsOptions } from './settings.ts';

export function register(program: Command): void {
  withSettingsOptions(program.command('backup <file>'))
    .description('write everything to one new file, also while the server runs')
    .action(async (file: string, options: SettingsOptions) => {
      const { backUp } = await import('../db/backup.ts');
      await backUp(await readValues(options), file);
      console.log(`Wrote ${file}. It holds patient data and signing keys: keep it as safe as the server.`);
    });
}
