/** Access tokens from an OAuth token endpoint, whichever grant earns them. */
import type { FhirError } from '../../fhir/outcome.ts';
import { isObject, type JsonObject } from '../../fhir/resource.ts';
import { decodeText } from '../../text/decode.ts';
import { originsOf, parseUrl } from '../address.ts';
import { badGateway } from '../errors.ts';
import type { HttpReply, HttpRequest } from '../transport.ts';
import type { Credentials, Service } from './credentials.ts';

export interface TokenGrant {
  /** Asks the token endpoint, and gives its response. */
  request(): Promise<HttpReply>;
  /** The settings to check when the endpoint does not accept the client. */
  settings: string;
}

const DEFAULT_TOKEN_SECONDS = 300;
const RENEW_AFTER_SHARE = 0.8;

export const noToken = (why: string): FhirError => badGateway(`gave the gateway no access token: ${why}`, 'security');

/** Keeps one token, which concurrent requests share, and renews it before it expires. */
export function renewingToken({ clock }: Service, grant: TokenGrant): Credentials {
  let token: { header: string; renewAt: number } | undefined;
  let renewal: Promise<string> | undefined;

  async function renew(): Promise<string> {
    try {
      const reply = await grant.request();
      const { access_token, expires_in } = objectIn(reply);
      if (reply.status !== 200 || typeof access_token !== 'string' || !/^[\x21-\x7e]+$/.test(access_token)) {
        throw refusalOf(reply, grant);
      }
      const seconds = Number(expires_in) > 0 ? Number(expires_in) : DEFAULT_TOKEN_SECONDS;
      token = { header: `Bearer ${access_token}`, renewAt: clock() + seconds * 1000 * RENEW_AFTER_SHARE };
      return token.header;
    } finally {
      renewal = undefined;
    }
  }

  return {
    authorization() {
      if (token && clock() < token.renewAt) return token.header;
      renewal ??= renew();
      return renewal;
    },
    refused(header) {
      if (token?.header === header) token = undefined;
      return true;
    },
  };
}

function refusalOf(reply: HttpReply, grant: TokenGrant): FhirError {
  const { error } = objectIn(reply);
  const code = typeof error === 'string' && /^[a-z_]{1,40}$/.test(error) ? ` ${error}` : '';
  const isAboutClient = code !== '' || reply.status === 401 || reply.status === 403;
  const setting = error === 'invalid_scope' ? 'upstream.auth.scope' : grant.settings;
  return noToken(
    `its token endpoint answered ${reply.status}${code}. Check ${isAboutClient ? setting : 'upstream.auth.token_url'}`,
  );
}

/** `upstream.headers` are for the upstream's own origin, where an API gateway may guard the token endpoint too. */
function send(service: Service, url: string, request: Pick<HttpRequest, 'method' | 'headers' | 'body'>) {
  const { origin, pathname, search } = new URL(url);
  const fixed = origin === service.address.origin ? service.values['upstream.headers'] : undefined;
  const headers = { ...fixed, accept: 'application/json', ...request.headers };
  return service.exchange({ ...request, origin, path: pathname + search, headers, goesTo: 'token endpoint' });
}

export function postForm(
  service: Service,
  url: string,
  fields: Record<string, string | undefined>,
  more: Record<string, string> = {},
): Promise<HttpReply> {
  const given = Object.entries(fields).filter((field): field is [string, string] => field[1] !== undefined);
  const headers = { ...more, 'content-type': 'application/x-www-form-urlencoded' };
  return send(service, url, { method: 'POST', headers, body: `${new URLSearchParams(given)}` });
}

/** The upstream may name only its own origin: any other address has to come from the settings. */
export async function tokenUrlOf(service: Service): Promise<string> {
  const { values, address } = service;
  if (values['upstream.auth.token_url']) return values['upstream.auth.token_url'];
  const discovery = `${address.bases[0]}/.well-known/smart-configuration`;
  const endpoint = String(objectIn(await send(service, discovery, { method: 'GET', headers: {} })).token_endpoint);
  if (originsOf(address.origin).includes(parseUrl(endpoint)?.origin ?? '')) return endpoint;
  throw noToken('its SMART configuration names no token endpoint of its own. Set upstream.auth.token_url');
}

function objectIn(reply: HttpReply): JsonObject {
  try {
    const json = JSON.parse(decodeText(reply.body));
    return isObject(json) ? json : {};
  } catch {
    return {};
  }
}
