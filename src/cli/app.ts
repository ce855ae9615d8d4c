import { readFileSync } from 'node:fs';
import { type Command, Option } from 'commander';
import type { Values } from '../config/schema.ts';
import type { Outbound } from '../outbound/outbound.ts';
import type { KeyValueStore, LogLine, Services } from '../sandbox/index.ts';
import { decodeText } from '../text/decode.ts';
import { readSettings, type SettingsOptions, withSettingsOptions } from './settings.ts';

interface RunOptions extends SettingsOptions {
  resource?: string;
  context?: string;
  library?: string;
  allow?: string[];
}

export function register(program: Command): void {
  const app = program.command('app').description("work on an App's JavaScript handlers");
  const run = app
    .command('run')
    .description('run a handler in the sandbox, with no server, and print its result')
    .argument('<handler>', 'a file with a function expression, or a module with a default export')
    .option('--resource <file>', 'JSON for the first argument')
    .option('--context <file>', 'JSON for the second argument')
    .option('--library <file>', 'a script that runs before the handler')
    .addOption(
      new Option('--allow <permission...>', 'grant permissions; kv lasts for this run').choices(['kv', 'http']),
    );
  withSettingsOptions(run).action(runHandler);
  withSettingsOptions(app.command('types'))
    .description('print TypeScript declarations of all that a handler can use')
    .action(printTypes);
}

async function runHandler(file: string, options: RunOptions): Promise<void> {
  const code = readFile(file);
  const library = options.library && readFile(options.library);
  const resource = options.resource && (await readJson(options.resource));
  const context = options.context && JSON.parse(await readJson(options.context));
  const values = (await readSettings(options)).values();
  const { createSandbox, SandboxError, sandboxSettings } = await import('../sandbox/index.ts');
  const { createOutbound } = await import('../outbound/client.ts');
  const sandbox = createSandbox(sandboxSettings(values));
  const outbound = createOutbound({ config: () => values });
  try {
    const services = await localServices(values, outbound);
    const call = { app: 'local', code, library, resource, context, permissions: options.allow, services };
    const { json, logs } = await sandbox.run(call);
    printLogs(logs);
    if (json !== undefined) console.log(JSON.stringify(JSON.parse(json), null, 2));
  } catch (error) {
    if (!(error instanceof SandboxError && error.fromHandler)) throw error;
    printLogs(error.logs);
    const { source, line, column } = error.position ?? {};
    const place = [source === 'library' ? options.library : file, line, column].filter(Boolean).join(':');
    console.error(`${place}: ${error.message}`);
    process.exitCode = 1;
  } finally {
    await Promise.all([sandbox.close(), outbound.close()]);
  }
}

async function printTypes(options: SettingsOptions): Promise<void> {
  const { createSandbox, sandboxSettings } = await import('../sandbox/index.ts');
  const sandbox = createSandbox(sandboxSettings((await readSettings(options)).values()));
  try {
    process.stdout.write(await sandbox.declarations());
  } finally {
    await sandbox.close();
  }
}

function printLogs(logs: LogLine[]): void {
  for (const { level, message } of logs) console.error(`${level}: ${message}`);
}

function readFile(path: string): string {
  try {
    return decodeText(readFileSync(path));
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    throw new Error(`${path}: ${code === 'ENOENT' ? 'there is no such file' : message}`);
  }
}

async function readJson(path: string): Promise<string> {
  const { parseJson } = await import('../fhir/json.ts');
  const text = readFile(path);
  try {
    parseJson(text);
  } catch (error) {
    throw new Error(`${path}: ${(error as Error).message}`);
  }
  return text;
}

async function localServices(values: Values, outbound: Outbound): Promise<Services> {
  const { httpService } = await import('../apps/handlers/script.ts');
  return {
    kv: passingStore(values['apps.kv_quota_kb']),
    http: httpService(outbound, values['apps.sandbox.max_execution_ms']),
  };
}

function passingStore(quotaKb: number): KeyValueStore {
  const stored = new Map<string, string>();
  return {
    get: async (key) => stored.get(key),
    async set(key, json) {
      const entries = [...new Map(stored).set(key, json)].flat();
      if (Buffer.byteLength(entries.join('')) > quotaKb * 1024) {
        throw new Error(`the values would exceed ${quotaKb} kB (apps.kv_quota_kb)`);
      }
      stored.set(key, json);
    },
    delete: async (key) => void stored.delete(key),
    list: async (prefix) => [...stored.keys()].filter((key) => key.startsWith(prefix)).sort(),
  };
}
