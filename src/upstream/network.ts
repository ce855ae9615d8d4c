/** How the upstream and its token endpoint are reached: directly or through a proxy, and with which certificates. */
import type { Dispatcher } from 'undici';
import type { Values } from '../config/schema.ts';
import type { FhirError } from '../fhir/outcome.ts';
import { proxyFor, proxyVariable, tunnelRefusal, tunnelThrough, type Variables } from '../outbound/proxy.ts';
import { badGateway, unreachable } from './errors.ts';
import { readTls } from './tls.ts';
import type { HttpRequest } from './transport.ts';

export interface Network {
  /** The pool of connections for an origin under these settings. */
  dispatcher(origin: string, values: Values): Promise<Dispatcher>;
  /** The error for an exchange that got no response. It names what to check. */
  failure(request: HttpRequest, error: NodeJS.ErrnoException): FhirError;
  close(): Promise<void>;
}

const URL_SETTINGS = { 'token endpoint': 'upstream.auth.token_url', 'storage service': 'upstream.export.storage_url' };
const UNTRUSTED = /^(UNABLE_TO_|SELF_SIGNED|DEPTH_ZERO|CERT_UNTRUSTED|CERT_SIGNATURE|INVALID_CA)/;
const CLIENT_REFUSED = /ALERT_(CERTIFICATE_|BAD_CERTIFICATE|UNKNOWN_CA|HANDSHAKE_FAILURE)/;
const WRONG_PLACE = /^(ENOTFOUND|EAI_AGAIN|ECONNREFUSED|E\w+UNREACH|UND_ERR_CONNECT_TIMEOUT)$/;
const WRONG_NAME = /WRONG_VERSION_NUMBER|PACKET_LENGTH|ALTNAME_INVALID|UND_ERR_PRX_TLS/;

export function createNetwork(variables: Variables): Network {
  /** By proxy and certificates, so that saving or testing other settings keeps the open connections. */
  const pools = new Map<string, Promise<Dispatcher>>();

  function proxyOf(origin: string): string | undefined {
    try {
      return proxyFor(new URL(origin), variables);
    } catch (error) {
      throw badGateway(`cannot be reached: ${(error as Error).message}`);
    }
  }

  return {
    async dispatcher(origin, values) {
      const { own, other, faults } = await readTls(values);
      const [fault] = Object.entries(faults);
      if (fault) throw badGateway(`cannot be reached. Check ${fault.join(': ')}`);
      const tls = origin === URL.parse(values['upstream.url'] ?? '')?.origin ? own : other;
      const proxy = proxyOf(origin);
      const key = JSON.stringify([proxy, tls]);
      // Each exchange has its own deadline, which a setting may put beyond undici's.
      const direct = () => import('undici').then(({ Agent }) => new Agent({ connect: tls, headersTimeout: 0 }));
      const pool = pools.get(key) ?? (proxy ? tunnelThrough(proxy, tls) : direct());
      pools.set(key, pool);
      return pool;
    },
    failure({ origin, method, goesTo }, error) {
      const code = error.code ?? 'no code';
      const url = goesTo ? URL_SETTINGS[goesTo] : 'upstream.url';
      const proxy = proxyOf(origin) && `${proxyVariable(new URL(origin))} and NO_PROXY`;
      const notSent = (cause: string, check: string) =>
        badGateway(`${goesTo ? `has a ${goesTo} that ` : ''}cannot be reached (${cause}). Check ${check}`, 'transient');
      const refusal = tunnelRefusal(error);
      if (refusal) return notSent(`the proxy answered ${refusal}`, proxy ?? url);
      if (UNTRUSTED.test(code)) return notSent(`its certificate is not trusted: ${code}`, 'upstream.tls.ca_file');
      if (CLIENT_REFUSED.test(code)) return notSent(`it wants a client certificate: ${code}`, 'upstream.tls.cert_file');
      if (WRONG_NAME.test(code)) return notSent(code, url);
      if (WRONG_PLACE.test(code)) return notSent(code, proxy ?? url);
      // Under TLS 1.3 a server that wants a client certificate may just hang up.
      if (method === 'GET' && origin.startsWith('https:') && /^(UND_ERR_SOCKET|ECONNRESET)$/.test(code)) {
        return notSent(`it closed the connection: ${code}`, 'upstream.tls.cert_file, if it wants a client certificate');
      }
      return unreachable(goesTo ? 'GET' : method, code);
    },
    async close() {
      await Promise.all([...pools.values()].map(async (pool) => (await pool).destroy()));
    },
  };
}
