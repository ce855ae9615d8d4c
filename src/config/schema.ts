import { getHeapStatistics } from 'node:v8';
import * as z from 'zod';
import { fixedHeaders } from './headers.ts';
import { PROVIDERS } from './providers.ts';

const text = z.string().min(1);
const whole = (min: number, max = Number.MAX_SAFE_INTEGER) => z.number().int().min(min).max(max);
const seconds = z.number().positive().max(86_400);
const list = z.array(text);
const pageUrl = z.url({ protocol: /^https?$/, error: 'expected an http:// or https:// address' });
const httpUrl = pageUrl
  .refine((url) => !/[?#]|^[^/]*\/\/[^/]*@/.test(url), 'the address may have no query, fragment or password')
  .overwrite((url) => url.replace(/\/+$/, ''));
const storageUrl = text.regex(
  /^(https?|s3|gs):\/\/[^\s/?#@]+(\/[^?#]*)?$/,
  'expected an s3://, gs:// or https:// address with no query, fragment or password',
);
const address = z
  .partialRecord(z.enum(['line', 'city', 'state', 'postal_code', 'country']), text)
  .refine((parts) => Object.keys(parts).length > 0, 'expected at least one part of an address');
const path = z.string().regex(/^(\/?[\w$~-][\w$.~-]*(\/[\w$~-][\w$.~-]*)*)?\/?$/, 'expected a path such as /metadata');
const oneLine = text.regex(/^[ -~]+$/, 'expected one line of plain ASCII');
const operation = z
  .string()
  .regex(/^([A-Z][A-Za-z]+\/\$?|\$?)[A-Za-z][\w.-]*$/, 'expected an operation such as $lastn or Patient/$match')
  .refine((name) => !/(^|[/$])(export|graphql)\b/.test(name), 'the gateway cannot check what it delivers')
  .overwrite((name) => name.replace(/\$?([^/$]+)$/, '$$$1'));

function isTimeZone(timeZone: string): boolean {
  try {
    return timeZone === 'UTC' || Boolean(new Intl.DateTimeFormat('en', { timeZone }));
  } catch {
    return false;
  }
}

/** The rest is for caches, background work and garbage that is not yet collected. */
const QUARTER_OF_HEAP_MB = Math.ceil(getHeapStatistics().heap_size_limit / 4 / 2 ** 20);

/** Every setting, by its dotted key. docs/settings.md describes them; a test holds the two together. */
export const SCHEMA = {
  'server.host': text.default('127.0.0.1'),
  'server.port': whole(1, 65_535).default(5001),
  'server.base_url': httpUrl.optional(),
  'server.time_zone': text.refine(isTimeZone, 'expected a time zone such as Europe/Berlin').default('UTC'),
  'server.workers': whole(1, 256).default(1),
  'server.trusted_proxies': list.default([]),
  'server.tls.cert_file': text.optional(),
  'server.tls.key_file': text.optional(),
  'server.drain_seconds': seconds.default(20),

  'log.level': z.enum(['debug', 'info', 'warn', 'error', 'silent']).default('info'),
  'log.format': z.enum(['text', 'json']).default('text'),
  'metrics.token': text.min(16).optional(),

  'storage.dir': text.default('./brazier-data'),
  'storage.url': text.regex(/^postgres(ql)?:\/\//, 'expected a postgres:// address').optional(),
  'storage.pool_size': whole(2, 1000).default(10),

  'limits.body_mb': whole(1, 500).default(64),
  'limits.json_depth': whole(16, 1000).default(100),
  'limits.bundle_entries': whole(1).default(50_000),
  'limits.page_size': whole(1, 10_000).default(1000),
  'limits.include_depth': whole(1, 20).default(5),
  'limits.chain_depth': whole(1, 10).default(4),
  'limits.search_seconds': seconds.default(30),
  'limits.login_attempts': whole(1).default(10),
  'limits.token_attempts': whole(1).default(60),
  'limits.concurrent_requests': whole(1).default(2000),
  'limits.buffered_mb': whole(1).default(QUARTER_OF_HEAP_MB),
  'limits.export_jobs': whole(1).default(20),
  'limits.queued_deliveries': whole(1).default(1_000_000),

  'export.expiry_hours': z.number().positive().default(24),

  'upstream.url': httpUrl.optional(),
  'upstream.timeout_seconds': seconds.default(10),
  'upstream.metadata_path': path.default('/metadata'),
  'upstream.capability_path': path.default('/metadata'),
  'upstream.resource_path': path.default(''),
  'upstream.binary_url': httpUrl.optional(),
  'upstream.max_reply_mb': whole(1, 500).default(64),
  'upstream.other_urls': z.array(httpUrl).default([]),
  'upstream.page_size': whole(1, 10_000).default(100),
  'upstream.operations': z.array(operation).default([]),
  'upstream.headers': fixedHeaders.optional(),
  'upstream.export.storage_url': storageUrl.optional(),
  'upstream.export.role_arn': oneLine.optional(),
  'upstream.export.kms_key_id': oneLine.optional(),
  'upstream.tls.ca_file': text.optional(),
  'upstream.tls.cert_file': text.optional(),
  'upstream.tls.key_file': text.optional(),
  'upstream.auth.type': z
    .enum(['none', 'bearer', 'basic', 'smart', 'client_credentials', 'google', 'aws', 'forward'])
    .default('none'),
  'upstream.auth.token': oneLine.optional(),
  'upstream.auth.username': text.optional(),
  'upstream.auth.password': text.optional(),
  'upstream.auth.client_id': text.optional(),
  'upstream.auth.client_secret': text.optional(),
  'upstream.auth.token_url': httpUrl.optional(),
  /** When it is not set, `smart` asks for `system/*.cruds` and `client_credentials` for none. */
  'upstream.auth.scope': text.optional(),
  'upstream.auth.kid': text.optional(),
  'upstream.auth.private_key_pem': text.optional(),
  'upstream.auth.private_key_file': text.optional(),
  'upstream.auth.service_account_json': text.optional(),
  'upstream.auth.service_account_file': text.optional(),
  'upstream.auth.access_key_id': oneLine.optional(),
  'upstream.auth.secret_access_key': oneLine.optional(),
  'upstream.auth.session_token': oneLine.optional(),
  'upstream.auth.region': text.regex(/^[a-z\d-]+$/, 'expected a region such as us-east-1').optional(),

  'auth.access_token_seconds': whole(1, 31_536_000).default(3600),
  'auth.refresh_token_seconds': whole(1, 315_360_000).default(86_400),
  'auth.refresh_grace_seconds': whole(0, 3600).default(0),
  'auth.session_seconds': whole(60).default(28_800),
  'auth.providers': PROVIDERS.optional(),
  'auth.passwords': z.boolean().default(true),
  'auth.require_mfa': z.enum(['none', 'admins', 'staff', 'all']).default('none'),
  /** Empty allows every scope. */
  'auth.allowed_scopes': list.default([]),
  'auth.anonymous_introspection': z.boolean().default(false),
  /** When it is not set, a configured key decides, and a generated one is RS384. */
  'auth.signing.algorithm': z.enum(['RS384', 'RS256', 'ES384']).optional(),
  'auth.signing.kid': text.optional(),
  'auth.signing.private_key_pem': text.optional(),
  'auth.signing.public_key_pem': text.optional(),
  'auth.signing.private_key_file': text.optional(),
  'auth.signing.public_key_file': text.optional(),
  'auth.signing.key_rotation_days': whole(1).default(90),
  'auth.signing.keys_to_keep': whole(0).default(3),
  'auth.signing.encryption_key': text.min(16).optional(),

  'audit.access': z.boolean().default(false),

  'validation.required_profiles': list.default([]),

  'brand.name': text.optional(),
  'brand.website': pageUrl.optional(),
  'brand.logo_url': z.url({ protocol: /^(https|data)$/, error: 'expected an https:// or data: URL' }).optional(),
  'brand.portal_name': text.optional(),
  'brand.portal_url': pageUrl.optional(),
  'brand.developer_url': pageUrl.optional(),
  'brand.identifiers': z.array(z.string().regex(/^[a-z][^\s|]*:[^\s|]+\|\S/, 'expected system|value')).default([]),
  'brand.addresses': z.array(address).default([]),

  'outbound.allowed_hosts': list.default([]),
  'outbound.max_reply_mb': whole(1, 500).default(10),

  'apps.enabled': z.boolean().default(true),
  'apps.max_operations_per_app': whole(0).default(100),
  'apps.operation_timeout_seconds': seconds.default(30),
  'apps.webhook_timeout_seconds': seconds.default(10),
  'apps.webhook_max_retries': whole(0, 1000).default(30),
  'apps.kv_quota_kb': whole(0).default(1024),
  'apps.sandbox.enabled': z.boolean().default(true),
  'apps.sandbox.max_memory_mb': whole(16, 2048).default(128),
  'apps.sandbox.max_execution_ms': whole(1, 600_000).default(5000),
  'apps.sandbox.workers': whole(1, 64).default(2),
  'apps.sandbox.plugins': z.array(z.strictObject({ module: text, permissions: list.default([]) })).default([]),
};

export type SettingKey = keyof typeof SCHEMA;

/** The value of every setting. `server.base_url` always has one, with no trailing slash. */
export type Values = { readonly [Key in SettingKey]: z.output<(typeof SCHEMA)[Key]> } & {
  readonly 'server.base_url': string;
};

/** Gives the values in force now. Call it at each use: some settings change while the server runs. */
export type Config = () => Values;

/** Settings whose values are never shown. */
export const SECRET_KEYS: ReadonlySet<SettingKey> = new Set([
  'metrics.token',
  'storage.url',
  'upstream.auth.token',
  'upstream.auth.password',
  'upstream.auth.private_key_pem',
  'upstream.auth.client_secret',
  'upstream.auth.service_account_json',
  'upstream.auth.secret_access_key',
  'upstream.auth.session_token',
  'upstream.headers',
  'auth.providers',
  'auth.signing.private_key_pem',
  'auth.signing.encryption_key',
]);
