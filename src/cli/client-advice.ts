/** What to tell the operator about a client: what will not work, and how to begin using it. */
import { isIP } from 'node:net';
import type { Client } from '../auth/index.ts';
import { isSystemScope, withinServer } from '../auth/scopes/policy.ts';
import { splitScopes } from '../auth/scopes/scopes.ts';
import { fhirBase } from '../auth/urls.ts';
import type { Config } from '../config/schema.ts';
import { isListed, isLoopback, isPublic, plainHost } from '../outbound/guard.ts';

/** The scopes that the client can get as a backend service, and from a user. */
function grantable(client: Client, config: Config): { alone: string[]; fromUser: string[] } {
  const scopes = withinServer(splitScopes(client.scope), config);
  return {
    alone: client.type === 'public' ? [] : scopes.filter(isSystemScope),
    fromUser: client.redirectUris.length === 0 ? [] : scopes.filter((scope) => !isSystemScope(scope)),
  };
}

interface Warning {
  message: string;
  fix: string;
}

/** Only an address or `localhost` is judged, because this command looks up no names. */
function unreachableKeys({ name, jwks = '' }: Client, config: Config): Warning[] {
  if (!URL.canParse(jwks)) return [];
  const url = new URL(jwks);
  const host = plainHost(url.hostname);
  const isPrivate = isLoopback(host) || (isIP(host) > 0 && !isPublic(host));
  if (!isPrivate || isListed(url, config()['outbound.allowed_hosts'])) return [];
  const unlessDemo = isLoopback(host) ? ' outside --demo' : '';
  const message = `${name} can never get a token${unlessDemo}, because its JWKS is at a private address.`;
  return [{ message, fix: `Add ${url.host} to outbound.allowed_hosts.` }];
}

/** Why the client, or a part of its registration, cannot be used. */
export function clientWarnings(client: Client, config: Config): Warning[] {
  const scopes = splitScopes(client.scope);
  const { alone, fromUser } = grantable(client, config);
  const edit = `brazier client edit ${client.id}`;
  const never = (some: string[], reason: string, fix: string): Warning[] => {
    const what = alone.length + fromUser.length === 0 ? 'get a token' : `be granted ${some.join(' ')}`;
    return some.length === 0 ? [] : [{ message: `${client.name} can never ${what}, because ${reason}.`, fix }];
  };
  const cannotLaunch = client.launchUri && !scopes.includes('launch');
  return [
    ...never(
      client.redirectUris.length === 0 ? scopes.filter((scope) => !isSystemScope(scope)) : [],
      'a client without a redirect URI gets only system/ scopes',
      `Add one with ${edit} --redirect-uri URI`,
    ),
    ...never(
      client.type === 'public' ? scopes.filter(isSystemScope) : [],
      'a public client gets no system/ scopes',
      `Give it patient/ or user/ scopes, or keys with ${edit} --jwks FILE`,
    ),
    ...never(
      scopes.filter((scope) => withinServer([scope], config).length === 0),
      'auth.allowed_scopes does not allow its scopes',
      `Change that setting, or run ${edit} --scope SCOPES`,
    ),
    ...unreachableKeys(client, config),
    ...(cannotLaunch
      ? [
          {
            message: `${client.name} has a launch URI, but an EHR launch needs the scope launch.`,
            fix: `Add it with ${edit} --scope SCOPES`,
          },
        ]
      : []),
  ];
}

const quoted = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;

export function nextSteps(client: Client, config: Config): string[] {
  const { alone, fromUser } = grantable(client, config);
  const tokenUrl = `${config()['server.base_url']}/oauth2/token`;
  const lines: string[] = [];
  if (fromUser.length > 0) {
    lines.push(
      `Next, give the app its client_id and the FHIR base URL ${fhirBase(config)} (its "iss").`,
      `It finds the other endpoints at ${fhirBase(config)}/.well-known/smart-configuration`,
    );
  }
  if (alone.length > 0) {
    const hasSecret = client.type === 'secret';
    lines.push(
      hasSecret
        ? 'Next, put the secret in CLIENT_SECRET and request a token:'
        : `Next, sign a JWT whose iss and sub are the client_id and whose aud is ${tokenUrl}, put it in ASSERTION, and request a token:`,
      `  curl ${tokenUrl} -d grant_type=client_credentials --data-urlencode ${quoted(`scope=${alone.join(' ')}`)} \\`,
      hasSecret
        ? `    --data-urlencode ${quoted(`client_id=${client.id}`)} -d "client_secret=$CLIENT_SECRET"`
        : '    -d client_assertion_type=urn:ietf:params:oauth:client-assertion-type:jwt-bearer -d "client_assertion=$ASSERTION"',
    );
  }
  return lines;
}
