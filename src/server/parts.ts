// The one place where the parts are built and joined.
import { createAccess } from '../access/index.ts';
import { type Audit, createAudit } from '../audit/index.ts';
import { type Auth, type AuthOptions, createAuth } from '../auth/index.ts';
import type { Clock } from '../config/runtime.ts';
import type { Values } from '../config/schema.ts';
import { sharedSecret } from '../db/secrets.ts';
import type { FhirBackend } from '../fhir/backend.ts';
import type { ParseOptions } from '../fhir/parse-request.ts';
import type { FhirResponse } from '../fhir/response.ts';
import { createOutbound } from '../outbound/client.ts';
import type { Outbound } from '../outbound/outbound.ts';
import { createExports } from '../store/export/exports.ts';
import { createStore, type Store } from '../store/store.ts';
import { createUpstream, type Upstream } from '../upstream/index.ts';
import { amendCapabilities } from './capabilities.ts';
import { createDoor, type Door } from './door.ts';
import type { Environment } from './environment.ts';
import type { Metrics } from './metrics.ts';

/** The FHIR bases below the base URL. The first is the one that Brazier gives out. */
export const FHIR_PATHS = ['/fhir', '/oauth2/proxy'] as const;

export interface Parts {
  store: Store;
  upstream: Upstream;
  audit: Audit;
  auth: Auth;
  outbound: Outbound;
  door: Door;
  /** Where clinical data lives now, with no checks: for the pickers, which make their own. */
  backend: FhirBackend;
  capabilities(): Promise<FhirResponse>;
  /** Puts the signing keys in force and starts the background work. */
  start(): Promise<void>;
  close(): Promise<void>;
}

export interface PartsOptions extends Pick<AuthOptions, 'generateKey'> {
  metrics?: Metrics;
}

export function parseOptions(values: Values, clock: Clock): ParseOptions {
  return {
    baseUrl: values['server.base_url'] + FHIR_PATHS[0],
    otherBaseUrls: [values['server.base_url'] + FHIR_PATHS[1]],
    pageSize: values['limits.page_size'],
    chainDepth: values['limits.chain_depth'],
    maxDepth: values['limits.json_depth'],
    bundleEntries: values['limits.bundle_entries'],
    now: clock(),
  };
}

export async function createParts(environment: Environment, { generateKey, metrics }: PartsOptions): Promise<Parts> {
  const { db, config, logger } = environment;
  const cursorKey = await sharedSecret(db, 'cursor');

  const outbound = createOutbound({ config });
  const exports = createExports(environment);
  const store = createStore({ ...environment, exports });
  const upstream = createUpstream({
    ...environment,
    onExchange: ({ method, status = 'none', seconds }) => metrics?.upstream({ method, status }, seconds),
  });
  const current = (): FhirBackend => (config()['upstream.url'] ? upstream : store);
  const audit = createAudit({ ...environment, put: store.put });
  const auth = createAuth({ ...environment, audit, generateKey });
  const access = createAccess({ baseUrls: FHIR_PATHS.map((path) => config()['server.base_url'] + path), cursorKey });
  const door = createDoor({ access, store, backend: current, audit, config, logger });

  return {
    store,
    upstream,
    audit,
    auth,
    outbound,
    door,
    backend: {
      get narrows() {
        return current().narrows;
      },
      handle: (request, call) => current().handle(request, call),
    },
    async capabilities() {
      const response = await current().handle({ kind: 'capabilities' }, {});
      return amendCapabilities(response, (rest) => ({ ...rest, security: auth.security() }));
    },
    start: () => auth.start(),
    async close() {
      // Each part closes before those that it writes through.
      for (const part of [exports, auth, upstream, outbound, audit, store]) await part.close();
    },
  };
}
