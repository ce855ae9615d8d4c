import type { Command } from 'commander';
import { silentLogger } from '../config/runtime.ts';
import type { Values } from '../config/schema.ts';
import type { Settings } from '../config/settings.ts';
import type { Layers } from '../db/saved-settings.ts';
import type { Environment } from '../server/environment.ts';
import { warn } from './messages.ts';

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

const FLAGS = {
  data: ['--data <dir>', 'the data folder (storage.dir, default: ./brazier-data)'],
  database: ['--database <url>', 'a postgres:// URL to use instead of the data folder (storage.url)'],
  config: ['--config <file>', 'a settings file, read after ./brazier.toml; may be repeated'],
  port: ['--port <number>', "the server's port (server.port, default: 5001)"],
  upstream: ['--upstream <url>', 'the FHIR server to guard (upstream.url, default: the built-in store)'],
  demo: ['--demo', 'use the demo: sample patients, logins and a sample app'],
} as const;

type Flag = keyof typeof FLAGS;

const FOR_THE_DATABASE: readonly Flag[] = ['data', 'database', 'config'];

/** Every flag is accepted. The help shows those that find the database, and the `others` that matter to the command. */
export function withSettingsOptions(command: Command, others: readonly Flag[] = []): Command {
  return withFlags(command, [...FOR_THE_DATABASE, ...others]);
}

/** The same for a command that needs settings, but no database. */
export const withConfigOption = (command: Command): Command => withFlags(command, ['config']);

function withFlags(command: Command, shown: readonly string[]): Command {
  for (const [name, [flags, description]] of Object.entries(FLAGS)) {
    const option = command.createOption(flags, description).helpGroup('Settings:');
    if (name === 'config') option.argParser((file, files: string[] = []) => [...files, file]);
    command.addOption(option.hideHelp(!shown.includes(name)));
  }
  return command;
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

export interface Opening {
  /** Make the database if there is none, and say so. Only a command that adds something does. */
  create?: boolean;
  /** Log nothing. */
  silent?: boolean;
}

const NAME_ANOTHER = 'name it with --data, --database or --config.';

export const UNUSED = "This database has no resources and has never been served. Is it the server's? Check --data.";

/** A forgotten or mistyped `--data` must not pass for an empty database. */
export async function requireDatabase(values: Values): Promise<void> {
  const { hasDatabase, nameOfDatabase } = await import('../db/inventory.ts');
  if (await hasDatabase(values)) return;
  throw new Error(`There is no database at ${nameOfDatabase(values)}. If yours is elsewhere, ${NAME_ANOTHER}`);
}

/** Opens the database and the settings for a command. Only warnings and errors are logged, to standard error. */
export async function openEnvironment(
  options: SettingsOptions,
  { create, silent }: Opening = {},
): Promise<Environment> {
  const { openEnvironment: open } = await import('../server/environment.ts');
  const { hasDatabase, nameOfDatabase } = await import('../db/inventory.ts');
  const { layers, values, warnings } = await resolveOutside(options);
  // An unknown setting may be the reason why the database is not found, so it is reported first.
  if (!silent) warn(...warnings.filter(isNews));
  if (!create) await requireDatabase(values);
  const isNew = create && !(await hasDatabase(values));
  const environment = await open({
    layers,
    demo: options.demo,
    quiet: true,
    logger: silent ? silentLogger : undefined,
  });
  if (isNew)
    console.error(`Created a new database at ${nameOfDatabase(values)}. If you meant another, ${NAME_ANOTHER}`);
  return environment;
}

/** An empty database in `folder` with the command's other settings, for a trial that must not create the real one. */
export async function openStandIn(options: SettingsOptions, folder: string): Promise<Environment> {
  const { openEnvironment: open } = await import('../server/environment.ts');
  const { defaults, outside } = await readLayers({ ...options, data: folder });
  const local = outside.map(({ source, entries }) => ({
    source,
    entries: new Map([...entries].filter(([key]) => key !== 'storage.url')),
  }));
  return open({ layers: { defaults, outside: local }, demo: options.demo, quiet: true });
}

async function resolveOutside(options: SettingsOptions) {
  const { resolveSettings } = await import('../config/resolve.ts');
  const layers = await readLayers(options);
  return { layers, ...resolveSettings([...layers.defaults, ...layers.outside]) };
}

const reported = new Set<string>();

/** A command may read its settings several times, and reports each fault once. */
const isNews = (warning: string): boolean => !reported.has(warning) && Boolean(reported.add(warning));

/** The settings from outside alone, for a command that must not open the database. */
export async function readValues(options: SettingsOptions): Promise<Values> {
  const { values, warnings } = await resolveOutside(options);
  warn(...warnings.filter(isNews));
  return values;
}

/** All the settings, those saved in the console too. It makes no database. */
export async function readSettings(options: SettingsOptions): Promise<Pick<Settings, 'values' | 'source'>> {
  const { hasDatabase } = await import('../db/inventory.ts');
  const { values, source, warnings } = await resolveOutside(options);
  warn(...warnings.filter(isNews));
  if (!(await hasDatabase(values))) return { values: () => values, source };
  const environment = await openEnvironment(options);
  await environment.close();
  return environment.settings;
}
