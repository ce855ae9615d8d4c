/** `brazier app run`. */

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { httpService } from '../../apps/handlers/script.ts';
import { readJson, readText } from '../../apps/project/manifest.ts';
import { isResourceType } from '../../fhir/definitions.ts';
import { stringifyJson } from '../../fhir/json.ts';
import { createOutbound } from '../../outbound/client.ts';
import {
  createSandbox,
  type KeyValueStore,
  type LogLine,
  SandboxError,
  type Services,
  sandboxSettings,
} from '../../sandbox/index.ts';
import { MASK } from '../../text/mask.ts';
import { readSettings } from '../settings.ts';
import { pluginModules } from './plugin-modules.ts';
import { secretsFrom } from './secrets.ts';
import { bodyOf, openTarget, type Target, type TargetOptions } from './target.ts';
import { type Trial, trialOf } from './trial.ts';

export interface RunOptions extends TargetOptions {
  handler?: string;
  resource?: string;
  context?: string;
  library?: string;
  allow?: string[];
  secret?: string[];
}

/** The JSON text of a file, or of the stored resource that `Type/id` names. */
async function resourceFrom(name: string, options: TargetOptions): Promise<string> {
  const [, type = ''] = /^(\w+)\/(?!.*\.json$)[\w.-]+$/.exec(name) ?? [];
  if (existsSync(name) || !isResourceType(type)) return stringifyJson(readJson(name));
  const target = await openTarget(options, `system/${type}.r`);
  try {
    return bodyOf(target, await target.send({ method: 'GET', url: name, headers: {} }));
  } finally {
    await target.close();
  }
}

function printLogs(logs: LogLine[]): void {
  for (const { level, message } of logs) console.error(`${level}: ${message}`);
}

function describe({ code, status, message, position }: SandboxError, trial: Trial, library = 'library'): string {
  if (code === 'ERR_SANDBOX_REFUSED') return `Refused with ${status} ${message}`;
  const { source, file, line, column } = position ?? {};
  const path = file ? join(trial.folder, file) : source === 'library' ? library : trial.file;
  const words = file ? message.replace(` (${file} line ${line})`, '') : message;
  return `${[path, line, column].filter(Boolean).join(':')}: ${words}`;
}

/** A mask stands for a value that only the server has. */
function secretsOf(trial: Trial, ...given: (Record<string, string> | undefined)[]): Record<string, string> {
  const entries = Object.entries<string>(Object.assign({}, trial.secrets, ...given));
  return Object.fromEntries(
    entries.filter(([, value]) => value !== MASK).map(([name, value]) => [name, String(value)]),
  );
}

export async function run(path: string, options: RunOptions): Promise<void> {
  const values = (await readSettings(options)).values();
  const trial = await trialOf(path, options.handler, await pluginModules(values));
  const library = options.library ? readText(options.library) : trial.library;
  const resource = options.resource && (await resourceFrom(options.resource, options));
  const given = options.context ? JSON.parse(stringifyJson(readJson(options.context))) : {};
  const isObject = given?.constructor === Object;
  const usual = trial.contextFor(Object(JSON.parse(resource ?? '{}')));
  const context = isObject ? { ...usual, ...given, secrets: undefined } : given;
  const secrets = secretsOf(trial, given?.secrets, secretsFrom(options.secret));
  const permissions = [...trial.permissions, ...(options.allow ?? [])];

  // It is opened now, so that the handler's time does not pay for that. A handler that never uses it needs none.
  const usesFhir = permissions.some((permission) => permission.startsWith('fhir:'));
  const target: Target | Error | undefined = usesFhir
    ? await openTarget(options, trial.scope, trial.app).catch((error: Error) => error)
    : undefined;
  const sandbox = createSandbox(sandboxSettings(values));
  const outbound = createOutbound({ config: () => values });
  const services: Services = {
    fhir:
      target && ((request) => (target instanceof Error ? Promise.reject(target) : target.send(request, permissions))),
    kv: passingStore(values['apps.kv_quota_kb']),
    http: httpService(outbound, values['apps.sandbox.max_execution_ms']),
  };
  try {
    const { app = 'local', code, timeoutMs } = trial;
    const call = { app, code, library, resource, context, secrets, permissions, services, timeoutMs };
    const { json, logs } = await sandbox.run(call);
    printLogs(logs);
    if (json !== undefined) console.log(JSON.stringify(JSON.parse(json), null, 2));
  } catch (error) {
    if (!(error instanceof SandboxError && error.fromHandler)) throw error;
    printLogs(error.logs);
    console.error(describe(error, trial, options.library));
    process.exitCode = 1;
  } finally {
    await Promise.all([sandbox.close(), outbound.close(), target instanceof Error || target?.close()]);
  }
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
