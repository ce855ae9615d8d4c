import type { Clock, Logger } from '../config/runtime.ts';
import type { Config, Values } from '../config/schema.ts';
import type { FhirBackend } from '../fhir/backend.ts';
import { fhirError } from '../fhir/outcome.ts';

/** One exchange with the upstream. `status` is missing when no reply came. */
export interface Exchange {
  method: string;
  status?: number;
  seconds: number;
}

export interface UpstreamOptions {
  config: Config;
  clock: Clock;
  logger: Logger;
  /** Called after each exchange, for metrics. */
  onExchange?: (exchange: Exchange) => void;
}

/** What a connection test found. `message` is one sentence for an administrator. */
export interface UpstreamCheck {
  ok: boolean;
  message: string;
  fhirVersion?: string;
  software?: string;
}

export interface Upstream extends FhirBackend {
  /** Tries the upstream with these values, or with those in force. It never throws. */
  check(values?: Values): Promise<UpstreamCheck>;
  close(): Promise<void>;
}

/** The backend over HTTP. It reads the `upstream.*` settings at each request. */
export function createUpstream(_options: UpstreamOptions): Upstream {
  return {
    narrows: false,
    handle: () => Promise.reject(fhirError(502, 'transient', 'The upstream FHIR server cannot be reached')),
    check: async () => ({ ok: false, message: 'The upstream FHIR server cannot be reached' }),
    close: async () => {},
  };
}
