import * as z from 'zod';
import { nearest } from '../text/nearest.ts';
import { SCHEMA, SECRET_KEYS, type SettingKey, type Values } from './schema.ts';
import { SettingsError, type Source } from './settings.ts';
import { type Layer, layerOf } from './sources.ts';

export interface Resolved {
  values: Values;
  source(key: SettingKey): Source;
  /** One for each unknown key. */
  warnings: string[];
}

export const KEYS = Object.keys(SCHEMA) as SettingKey[];

const BOOLEANS: Record<string, boolean> = { true: true, 1: true, yes: true, on: true };
for (const word of ['false', '0', 'no', 'off']) BOOLEANS[word] = false;

/** Keys with their alternatives. A secret that failed to load must not lead to a fresh key, or to keys in the clear. */
const NEVER_BLANK: SettingKey[][] = [
  ['auth.signing.private_key_pem', 'auth.signing.private_key_file'],
  ['auth.signing.encryption_key'],
];

/** Checks and merges the layers, later over earlier. An empty value counts as not set. */
export function resolveSettings(layers: readonly Layer[]): Resolved {
  const chosen = new Map<string, { value: unknown; source: Source }>();
  const blank = new Map<string, Source>();
  const warnings: string[] = [];
  for (const { source, entries } of layers) {
    for (const [key, value] of entries) {
      if (!Object.hasOwn(SCHEMA, key)) {
        warnings.push(`Unknown setting ${key} (${describe(source)}). The nearest known one is ${nearest(key, KEYS)}.`);
      } else if (typeof value === 'string' && value.trim() === '') {
        blank.set(key, source);
      } else if (value !== undefined) {
        chosen.set(key, { value, source });
      }
    }
  }
  for (const keys of NEVER_BLANK) {
    const key = keys.some((one) => chosen.has(one)) ? undefined : keys.find((one) => blank.has(one));
    const fault = 'it is empty; give the key, or remove the setting';
    if (key)
      throw new SettingsError(`Bad setting ${key} (${describe(blank.get(key) as Source)}): ${fault}`, { [key]: fault });
  }
  const source = (key: SettingKey): Source => chosen.get(key)?.source ?? { kind: 'default' };

  const values: Record<string, unknown> = {};
  const faults: Record<string, string> = {};
  for (const key of KEYS) {
    const given = chosen.get(key)?.value;
    const result = SCHEMA[key].safeParse(convert(given, SCHEMA[key]));
    if (result.success) values[key] = result.data;
    else faults[key] = faultOf(result.error, SECRET_KEYS.has(key) ? undefined : given);
  }
  const complete = values as Values;
  if (Object.keys(faults).length === 0) Object.assign(faults, missingCompanions(complete));
  const lines = Object.entries(faults).map(([key, fault]) => {
    const from = source(key as SettingKey);
    return `${key}${from.kind === 'default' ? '' : ` (${describe(from)})`}: ${fault}`;
  });
  if (lines.length > 0) throw new SettingsError(`Bad setting ${lines.join('; ')}`, faults);

  const scheme = complete['server.tls.cert_file'] ? 'https' : 'http';
  values['server.base_url'] ??= new URL(`${scheme}://localhost:${complete['server.port']}`).origin;
  return { values: complete, source, warnings };
}

/** The defaults, with `overrides` checked and applied. */
export function defaultValues(overrides: Partial<Record<SettingKey, unknown>> = {}): Values {
  return resolveSettings([layerOf({ kind: 'flag', name: 'the program' }, overrides)]).values;
}

export function describe(source: Source): string {
  if (source.kind === 'saved') return 'saved in the console';
  return source.name === undefined ? source.kind : `from ${source.name}`;
}

/** Variables, flags and forms hold only text, and a TOML number may be meant as text, as a `kid` is. */
function convert(value: unknown, schema: z.ZodType): unknown {
  const inner = schema instanceof z.ZodDefault || schema instanceof z.ZodOptional ? schema.unwrap() : schema;
  const kind = (inner as z.ZodType).def.type;
  // Only a whole number has one spelling: 2024.10 would become 2024.1.
  if (Number.isSafeInteger(value) && kind === 'string') return String(value);
  if (typeof value !== 'string') return value;
  const text = value.trim();
  if (kind === 'number') return /^[+-]?\d+(\.\d+)?$/.test(text) ? Number(text) : text;
  if (kind === 'boolean') return BOOLEANS[text.toLowerCase()] ?? text;
  return kind === 'array' ? listOf(text) : text;
}

/** A JSON array, or items parted by commas or white space. A comma inside a scope's filter belongs to the scope. */
function listOf(text: string): unknown {
  try {
    if (text.startsWith('[')) return JSON.parse(text);
  } catch {
    // An IPv6 address starts with a bracket too.
  }
  return text
    .split(/,?\s+/)
    .flatMap((word) => (word.includes('?') ? word.split(/,(?=(?:patient|user|system)\/)/) : word.split(',')))
    .filter((item) => item !== '');
}

function faultOf(error: z.ZodError, given: unknown): string {
  const causes = error.issues.slice(0, 1).map(({ path, message }) => {
    const cause = message.replace(/^(Invalid \w+|Too \w+): |, received \w+$/g, '');
    return path.length > 0 ? `at ${path.join('.')}: ${cause}` : cause;
  });
  // An address may hold a password.
  const shown = given === undefined ? '' : JSON.stringify(given).replace(/\/\/[^/]*@/, '//…@');
  return shown ? `${causes}, but got ${shown.slice(0, 80)}` : `${causes}`;
}

/** Settings that another one makes necessary. */
function missingCompanions(values: Values): Record<string, string> {
  const faults: Record<string, string> = {};
  const need = (key: SettingKey, because: string): void => {
    if (values[key] === undefined) faults[key] = `needed because ${because}`;
  };
  if (values['server.tls.cert_file']) need('server.tls.key_file', 'server.tls.cert_file is set');
  if (values['server.tls.key_file']) need('server.tls.cert_file', 'server.tls.key_file is set');
  if (values['brand.name']) need('brand.website', 'brand.name is set');
  if (values['brand.website']) need('brand.name', 'brand.website is set');
  const type = values['upstream.auth.type'];
  const because = `upstream.auth.type is ${type}`;
  if (type === 'bearer') need('upstream.auth.token', because);
  if (type === 'basic') need('upstream.auth.username', because);
  if (type === 'smart') need('upstream.auth.client_id', because);
  if (type === 'smart' && !values['upstream.auth.private_key_file']) need('upstream.auth.private_key_pem', because);
  if (type === 'client_credentials') need('upstream.auth.client_id', because);
  if (type === 'client_credentials') need('upstream.auth.client_secret', because);
  if (type === 'google' && !values['upstream.auth.service_account_file']) {
    need('upstream.auth.service_account_json', because);
  }
  if (type === 'aws' && values['upstream.auth.access_key_id']) need('upstream.auth.secret_access_key', because);
  if (values['upstream.export.role_arn']) {
    need('upstream.export.storage_url', 'upstream.export.role_arn is set');
    need('upstream.export.kms_key_id', 'upstream.export.role_arn is set');
  }
  if (values['upstream.export.kms_key_id']) need('upstream.export.role_arn', 'upstream.export.kms_key_id is set');
  if (values['upstream.tls.cert_file']) need('upstream.tls.key_file', 'upstream.tls.cert_file is set');
  if (values['upstream.tls.key_file']) need('upstream.tls.cert_file', 'upstream.tls.key_file is set');
  return faults;
}
