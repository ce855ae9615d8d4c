import type { Command } from 'commander';
import { openEnvironment, type SettingsOptions, withSettingsOptions } from './settings.ts';
import { counted, noteUpstream, printCounts } from './transfer-output.ts';

export function register(program: Command): void {
  withSettingsOptions(program.command('export <dir>'))
    .description('write every current resource as NDJSON, one file for each type')
    .option('--overwrite', 'replace an earlier export in the folder')
    .action(async (folder: string, options: SettingsOptions & { overwrite?: boolean }) => {
      const { exportFiles } = await import('../store/transfer/export.ts');
      const { db, clock, config, close } = await openEnvironment(options);
      noteUpstream(config());
      const counts = await exportFiles(folder, { db, now: clock(), overwrite: options.overwrite }).finally(close);
      printCounts(counts);
      const total = [...counts.values()].reduce((sum, count) => sum + count, 0);
      console.log(`Exported ${counted(total, 'resource')} to ${folder}.`);
    });
}
