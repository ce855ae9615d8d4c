import cluster from 'node:cluster';
import type { Command } from 'commander';
import { resolveSettings } from '../config/resolve.ts';
import type { Values } from '../config/schema.ts';
import { describeContents, hasDatabase, nameOfDatabase, QUICK_COUNT } from '../db/inventory.ts';
import type { Layers } from '../db/saved-settings.ts';
import { isLoopback } from '../outbound/guard.ts';
import { keepTickShape } from '../server/tick-shape.ts';
import { speaksForServer, startWorkers, tellPrimary } from '../server/workers.ts';
import { printError } from './messages.ts';
import { readLayers, type SettingsOptions, withSettingsOptions } from './settings.ts';

/** After the drain, the time left for writing what is buffered and closing the database. */
const CLOSING_SECONDS = 5;

interface ServeOptions extends SettingsOptions {
  force?: boolean;
}

export function register(program: Command): void {
  withSettingsOptions(program.command('serve'), ['port', 'upstream', 'demo'])
    .description('run the server')
    .option('--host <address>', 'the address to listen on (server.host, default: 127.0.0.1)')
    .option('--workers <number>', 'processes that share the port (server.workers, default: 1)')
    .option('--force', 'let --demo listen beyond this machine, although its logins are public')
    .action(serve);
}

async function serve(options: ServeOptions): Promise<void> {
  const stopAsked = whenSignalled();
  const layers = await readLayers(options);
  const { values } = resolveSettings([...layers.defaults, ...layers.outside]);
  const host = values['server.host'];
  if (options.demo && !options.force && !isLoopback(host)) {
    throw new Error(`The demo's logins are public, so it will not listen on ${host}. Use 127.0.0.1, or add --force.`);
  }
  if (cluster.isWorker) await serveAsWorker(layers, options, stopAsked);
  else if (values['server.workers'] > 1) await supervise(values, stopAsked);
  else await serveHere(layers, options, stopAsked);
}

/** A signal that comes again changes nothing: npm and terminals pass one on twice, and draining has its own limit. */
function whenSignalled(): Promise<void> {
  return new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => resolve());
  });
}

/** Ends the process whatever it still waits for. Every acknowledged write is already durable. */
function exitAfter(seconds: number): void {
  setTimeout(() => {
    printError(`Stopped after ${seconds} s with work unfinished. The database may not be answering.`);
    process.exit();
  }, seconds * 1000).unref();
}

async function serveHere(layers: Layers, { demo }: ServeOptions, stopAsked: Promise<void>): Promise<void> {
  keepTickShape();
  let drainSeconds = (): number => 0;
  void stopAsked.then(() => exitAfter(drainSeconds() + CLOSING_SECONDS));
  const { openEnvironment } = await import('../server/environment.ts');
  const { startServer } = await import('../server/server.ts');
  const { values } = resolveSettings([...layers.defaults, ...layers.outside]);
  const isNew = speaksForServer() && !(await hasDatabase(values));
  const environment = await openEnvironment({ layers, demo });
  if (isNew) environment.logger.info({}, `Created a new database at ${nameOfDatabase(values)}`);
  try {
    const server = await startServer(environment);
    drainSeconds = () => environment.config()['server.drain_seconds'];
    if (speaksForServer()) {
      const contents = await describeContents(environment.db, QUICK_COUNT).catch(() => 'not counted');
      const database = `Database: ${nameOfDatabase(values)} (${isNew ? 'new; ' : ''}${contents})`;
      console.log(banner(environment.config(), [database, ...server.welcome]));
    }
    if (cluster.isWorker) await tellPrimary({ brazier: 'ready' });
    await stopAsked;
    environment.logger.info({}, 'Stopping');
    await server.close();
  } finally {
    await environment.close();
  }
}

async function serveAsWorker(layers: Layers, options: ServeOptions, stopAsked: Promise<void>): Promise<void> {
  try {
    await serveHere(layers, options, stopAsked);
  } catch (error) {
    await tellPrimary({ brazier: 'failed', text: (error as Error).message });
  }
  cluster.worker?.disconnect();
}

async function supervise(values: Values, stopAsked: Promise<void>): Promise<void> {
  const { createLogger } = await import('../config/logger.ts');
  const logger = createLogger(values, (line) => process.stdout.write(line));
  const workers = await startWorkers(values['server.workers'], logger);
  await stopAsked;
  await workers.stop();
}

function banner(values: Values, welcome: string[]): string {
  const base = values['server.base_url'];
  const data = values['upstream.url'] ? 'a gateway to the upstream' : 'the built-in store';
  const lines = [`FHIR base: ${base}/fhir (${data})`, ...welcome];
  return `\nBrazier is ready at ${base}\n${lines.map((line) => `  ${line}\n`).join('')}`;
}
