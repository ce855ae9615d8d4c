import { createLogger } from '../config/logger.ts';
import { resolveSettings } from '../config/resolve.ts';
import type { Clock, Logger } from '../config/runtime.ts';
import type { Config } from '../config/schema.ts';
import type { Settings } from '../config/settings.ts';
import type { Database } from '../db/database.ts';
import { openDatabase } from '../db/open.ts';
import { type Layers, openSettings } from '../db/saved-settings.ts';
import { openSignals, type Signals } from '../db/signals.ts';

/** What every part stands on, in the server and in a command alike. */
export interface Environment {
  db: Database;
  signals: Signals;
  settings: Settings;
  config: Config;
  clock: Clock;
  logger: Logger;
  demo: boolean;
  close(): Promise<void>;
}

export interface EnvironmentOptions {
  layers: Layers;
  demo?: boolean;
  /** For a command: log only warnings and errors, to standard error, and leave unknown settings to it. */
  quiet?: boolean;
  clock?: Clock;
  logger?: Logger;
}

/** A line of the text log, worded like a command's own warnings and errors. */
const asMessage = (line: string): string => line.replace(/^\S+ WARN /, 'warning: ').replace(/^\S+ ERROR /, 'brazier: ');

export async function openEnvironment(options: EnvironmentOptions): Promise<Environment> {
  const { layers, demo = false, clock = Date.now } = options;
  const { values, warnings } = resolveSettings([...layers.defaults, ...layers.outside]);
  const logger =
    options.logger ??
    (options.quiet
      ? createLogger({ ...values, 'log.level': 'warn' }, (line) => process.stderr.write(asMessage(line)))
      : createLogger(values, (line) => process.stdout.write(line)));
  if (!options.quiet) for (const warning of warnings) logger.warn({}, warning);

  const db = await openDatabase(values, (from, to) =>
    logger.warn(
      {},
      `Converting the database from storage format ${from} to ${to}. Earlier releases cannot open it afterwards`,
    ),
  );
  let signals: Signals | undefined;
  async function close(): Promise<void> {
    await signals?.close();
    await db.close();
  }
  try {
    signals = await openSignals(db, logger);
    const settings = await openSettings(db, signals, layers);
    return { db, signals, settings, config: settings.values, clock, logger, demo, close };
  } catch (error) {
    await close();
    throw error;
  }
}
