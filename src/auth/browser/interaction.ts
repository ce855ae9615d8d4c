import { invalidRequest, type OAuthError } from '../errors.ts';
import type { StoredLaunch } from '../launches.ts';
import { type Exchange, type Provider, reportRefusal } from '../provider.ts';
import { createTickets, type Tickets } from '../tickets.ts';
import type { Client } from '../types.ts';
import { issuer, withQuery } from '../urls.ts';
import { redirect } from './page.ts';

export const INTERACTION_SECONDS = 900;

/** Where an authorization response goes. */
export interface ReturnAddress {
  redirectUri: string;
  state?: string;
}

/** An authorization request that has been checked, and waits for the user. It never changes. */
export interface AuthorizationRequest extends ReturnAddress {
  clientId: string;
  /** What was asked for, within the registration and the server's list. */
  scopes: string[];
  codeChallenge: string;
  audience: string;
  nonce?: string;
  launch?: StoredLaunch & { handle: string };
  /** The earliest sign-in that will do, from `prompt=login` or `max_age`. */
  signedInSince?: number;
}

export interface Interaction extends AuthorizationRequest {
  handle: string;
  client: Client;
}

export const interactions = (provider: Provider): Tickets<AuthorizationRequest> =>
  createTickets(provider, 'interaction');

export const interactionUrl = ({ config }: Provider, handle: string): string =>
  withQuery(`${issuer(config)}/authorize`, { interaction: handle });

export const interactionGone = (): OAuthError =>
  invalidRequest('This authorization has expired or is already finished. Go back to the app and start again.');

/** The waiting request, if its client and redirect URI are still registered. */
export async function findInteraction(provider: Provider, handle: string): Promise<Interaction | undefined> {
  const request = await interactions(provider).read(handle);
  const client = request && (await provider.clients.get(request.clientId));
  return request && client?.redirectUris.includes(request.redirectUri) ? { ...request, handle, client } : undefined;
}

export function returnToApp(
  exchange: Exchange,
  { redirectUri, state }: ReturnAddress,
  response: Record<string, string>,
) {
  const location = withQuery(redirectUri, { ...response, state });
  return redirect(exchange, exchange.provider.divertRedirect?.(location) ?? location);
}

/** RFC 6749 4.1.2.1. */
export function returnError(exchange: Exchange, address: ReturnAddress, error: OAuthError) {
  reportRefusal(exchange, error);
  return returnToApp(exchange, address, { error: error.code, error_description: error.description });
}
