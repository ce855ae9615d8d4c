import { resolve } from 'node:path';
import type { Command } from 'commander';
import { warn } from './messages.ts';
import { recordTransfer } from './record-transfer.ts';
import {
  openEnvironment,
  readValues,
  requireDatabase,
  type SettingsOptions,
  UNUSED,
  withSettingsOptions,
} from './settings.ts';

export function register(program: Command): void {
  withSettingsOptions(program.command('backup <file>'))
    .description('write everything to one new file, also while the server runs')
    .action(async (file: string, options: SettingsOptions) => {
      const { backUp, isCurrentFormat } = await import('../db/backup.ts');
      const values = await readValues(options);
      const { describeContents, nameOfDatabase, readBackup, servedAs } = await import('../db/inventory.ts');
      await requireDatabase(values);
      await backUp(values, file);
      await readBackup(file, async (backup) => {
        const contents = await describeContents(backup);
        console.log(`Backed up ${nameOfDatabase(values)}: ${contents}.`);
        if (contents.startsWith('0 resources') && !(await servedAs(backup))) warn(UNUSED);
      });
      console.log(`Wrote ${file}. It holds patient data and signing keys: keep it as safe as the server.`);
      try {
        // A backup before an upgrade must leave the database fit for the earlier release.
        if (!(await isCurrentFormat(values))) throw new Error('the database has another storage format');
        const environment = await openEnvironment(options);
        await recordTransfer(environment, 'backup', `Wrote ${resolve(file)}.`).finally(environment.close);
      } catch (error) {
        warn(`The backup is not in the audit trail: ${(error as Error).message}`);
      }
    });
}
