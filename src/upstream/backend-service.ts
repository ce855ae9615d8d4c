/** The gateway as a client of SMART Backend Services. */
import { randomUUID } from 'node:crypto';
import type { Clock } from '../config/runtime.ts';
import type { Values } from '../config/schema.ts';
import type { FhirError } from '../fhir/outcome.ts';
import { isObject, type JsonObject } from '../fhir/resource.ts';
import { decodeText } from '../text/decode.ts';
import { type Address, parseUrl } from './address.ts';
import type { Credentials } from './credentials.ts';
import { badGateway } from './errors.ts';
import { KEY_WANTED, keySetting, privateKeyOf } from './private-key.ts';
import type { HttpReply, HttpRequest } from './transport.ts';

interface Service {
  values: Values;
  address: Address;
  clock: Clock;
  exchange(request: HttpRequest): Promise<HttpReply>;
}

interface Token {
  header: string;
  renewAt: number;
}

const ASSERTION_SECONDS = 240;
const DEFAULT_TOKEN_SECONDS = 300;
const RENEW_AFTER_SHARE = 0.8;

const noToken = (why: string): FhirError => badGateway(`gave the gateway no access token: ${why}`, 'security');

/** Keeps one token, which concurrent requests share, and renews it before it expires. */
export function backendServiceCredentials(service: Service): Credentials {
  let token: Token | undefined;
  let renewal: Promise<string> | undefined;

  async function renew(): Promise<string> {
    try {
      token = await requestToken(service);
      return token.header;
    } finally {
      renewal = undefined;
    }
  }

  return {
    authorization() {
      if (token && service.clock() < token.renewAt) return token.header;
      renewal ??= renew();
      return renewal;
    },
    refused(header) {
      if (token?.header === header) token = undefined;
      return true;
    },
  };
}

async function requestToken(service: Service): Promise<Token> {
  const tokenUrl = service.values['upstream.auth.token_url'] ?? (await discoverTokenUrl(service));
  const { origin, pathname, search } = new URL(tokenUrl);
  const form = new URLSearchParams({
    grant_type: 'client_credentials',
    scope: service.values['upstream.auth.scope'],
    client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
    client_assertion: await signAssertion(service, tokenUrl),
  });
  const headers = { accept: 'application/json', 'content-type': 'application/x-www-form-urlencoded' };
  const reply = await service.exchange({ origin, path: pathname + search, method: 'POST', headers, body: `${form}` });
  const { access_token, expires_in, error } = objectIn(reply);
  if (reply.status !== 200 || typeof access_token !== 'string' || !/^[\x21-\x7e]+$/.test(access_token)) {
    const code = typeof error === 'string' && /^[a-z_]{1,40}$/.test(error) ? ` ${error}` : '';
    throw noToken(`its token endpoint answered ${reply.status}${code}. Check the upstream.auth settings`);
  }
  const seconds = Number(expires_in) > 0 ? Number(expires_in) : DEFAULT_TOKEN_SECONDS;
  return { header: `Bearer ${access_token}`, renewAt: service.clock() + seconds * 1000 * RENEW_AFTER_SHARE };
}

/** The upstream may name only its own origin: any other address has to come from the settings. */
async function discoverTokenUrl({ address, exchange }: Service): Promise<string> {
  const path = `${address.basePath}/.well-known/smart-configuration`;
  const reply = await exchange({
    origin: address.origin,
    path,
    method: 'GET',
    headers: { accept: 'application/json' },
  });
  const endpoint = String(objectIn(reply).token_endpoint);
  if (address.origins.includes(parseUrl(endpoint)?.origin ?? '')) return endpoint;
  throw noToken('its SMART configuration names no token endpoint of its own. Set upstream.auth.token_url');
}

async function signAssertion({ values, clock }: Service, audience: string): Promise<string> {
  const [{ SignJWT, calculateJwkThumbprint }, key] = await Promise.all([import('jose'), privateKeyOf(values)]);
  if (!key) throw noToken(`${keySetting(values)} ${KEY_WANTED}`);
  const kid = values['upstream.auth.kid'] ?? (await calculateJwkThumbprint(key));
  const clientId = values['upstream.auth.client_id'];
  const exp = Math.floor(clock() / 1000) + ASSERTION_SECONDS;
  return new SignJWT({ iss: clientId, sub: clientId, aud: audience, exp, jti: randomUUID() })
    .setProtectedHeader({ alg: key.asymmetricKeyType === 'ec' ? 'ES384' : 'RS384', typ: 'JWT', kid })
    .sign(key);
}

function objectIn(reply: HttpReply): JsonObject {
  try {
    const json = JSON.parse(decodeText(reply.body));
    return isObject(json) ? json : {};
  } catch {
    return {};
  }
}
