import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import type { Values } from '../config/schema.ts';
import type { Settings } from '../config/settings.ts';
import type { Layers } from '../db/saved-settings.ts';
import type { Environment } from '../server/environment.ts';

/** The flags that every server-side command takes. */
export interface SettingsOptions {
  demo?: boolean;
  host?: string;
  port?: string;
  workers?: string;
  data?: string;
  database?: string;
  upstream?: string;
  config?: string[];
}

const FLAG_KEYS = {
  host: 'server.host',
  port: 'server.port',
  workers: 'server.workers',
  data: 'storage.dir',
  database: 'storage.url',
  upstream: 'upstream.url',
} as const;

export function withSettingsOptions(command: Command): Command {
  return command
    .option('--demo', 'use the demo: sample patients, logins and a sample app')
    .option('--port <number>', "the server's port (server.port)")
    .option('--data <dir>', 'the data folder (storage.dir)')
    .option('--database <url>', 'a postgres:// address to use instead of the data folder (storage.url)')
    .option('--upstream <url>', 'the FHIR server to guard instead of the built-in store (upstream.url)')
    .option('--config <file>', 'a settings file; later ones override earlier ones', (file, files: string[] = []) => [
      ...files,
      file,
    ]);
}

/** Reads the settings files, the environment and the flags. */
export async function readLayers(options: SettingsOptions): Promise<Layers> {
  const { environmentLayers, fileLayers, layerOf } = await import('../config/sources.ts');
  const { demoDefaults } = await import('../server/demo-defaults.ts');
  const flags = Object.entries(FLAG_KEYS).map(([flag, key]) =>
    layerOf({ kind: 'flag', name: `--${flag}` }, { [key]: options[flag as keyof typeof FLAG_KEYS] }),
  );
  return {
    defaults: options.demo ? [demoDefaults] : [],
    outside: [...fileLayers(options.config ?? [], process.cwd()), ...environmentLayers(process.env), ...flags],
  };
}

/** Opens the database and the settings for a command. Only warnings and errors are logged, to standard error. */
export async function openEnvironment(options: SettingsOptions): Promise<Environment> {
  const environment = await import('../server/environment.ts');
  return environment.openEnvironment({ layers: await readLayers(options), demo: options.demo, quiet: true });
}

/** The settings from outside alone, for a command that must not open the database. */
export async function readValues(options: SettingsOptions): Promise<Values> {
  const { resolveSettings } = await import('../config/resolve.ts');
  const { defaults, outside } = await readLayers(options);
  const { values, warnings } = resolveSettings([...defaults, ...outside]);
  for (const warning of warnings) console.error(warning);
  return values;
}

/** All the settings, those saved in the console too. It makes no data folder. */
export async function readSettings(options: SettingsOptions): Promise<Pick<Settings, 'values' | 'source'>> {
  const { resolveSettings } = await import('../config/resolve.ts');
  const { sqliteFile } = await import('../db/open.ts');
  const { defaults, outside } = await readLayers(options);
  const { values, source, warnings } = resolveSettings([...defaults, ...outside]);
  if (!values['storage.url'] && !existsSync(sqliteFile(values))) {
    for (const warning of warnings) console.error(warning);
    return { values: () => values, source };
  }
  const environment = await openEnvironment(options);
  await environment.close();
  return environment.settings;
}
