import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Command } from 'commander';
import { warn } from './messages.ts';
import { recorded } from './record-transfer.ts';
import { openEnvironment, type SettingsOptions, UNUSED, withSettingsOptions } from './settings.ts';
import { counted, noteUpstream, printCounts } from './transfer-output.ts';

export function register(program: Command): void {
  withSettingsOptions(program.command('export <dir>'))
    .description('write every current resource as NDJSON, one file for each type')
    .option('--overwrite', 'replace an earlier export in the folder')
    .action(async (folder: string, options: SettingsOptions & { overwrite?: boolean }) => {
      if (statSync(folder, { throwIfNoEntry: false })?.isFile()) throw new Error(`${folder} is a file. Name a folder.`);
      const { servedAs } = await import('../db/inventory.ts');
      const { exportFiles } = await import('../store/transfer/export.ts');
      const environment = await openEnvironment(options);
      const { db, clock, config, close } = environment;
      noteUpstream(config());
      const wasServed = Boolean(await servedAs(db));
      const exporting = exportFiles(folder, { db, now: clock(), overwrite: options.overwrite });
      const counts = await recorded(environment, 'export', exporting, (all) => describe(all, resolve(folder))).finally(
        close,
      );
      printCounts(counts);
      console.log(describe(counts, folder));
      if (!wasServed && [...counts.keys()].every((type) => type === 'AuditEvent')) warn(UNUSED);
    });
}

function describe(counts: ReadonlyMap<string, number>, folder: string): string {
  const total = [...counts.values()].reduce((sum, count) => sum + count, 0);
  return `Exported ${counted(total, 'resource')} to ${folder}.`;
}
