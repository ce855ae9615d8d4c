import type { Command } from 'commander';
import { readValues, type SettingsOptions, withSettingsOptions } from './settings.ts';

export function register(program: Command): void {
  withSettingsOptions(program.command('restore <file>'))
    .description('put a backup into a new data folder or an empty PostgreSQL database')
    .action(async (file: string, options: SettingsOptions) => {
      const { restore } = await import('../db/backup.ts');
      await restore(file, await readValues(options));
      console.log(`Restored ${file}.`);
    });
}
