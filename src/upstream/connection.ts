import { setImmediate } from 'node:timers/promises';
import type { Clock, Logger } from '../config/runtime.ts';
import type { Values } from '../config/schema.ts';
import type { Call } from '../fhir/backend.ts';
import { Loan } from '../fhir/loan.ts';
import { FhirError } from '../fhir/outcome.ts';
import type { Variables } from '../outbound/proxy.ts';
import { type Address, addressOf, parseUrl, pathWithin } from './address.ts';
import { ACCEPTED_ENCODINGS, decompress } from './compression.ts';
import type { Credentials } from './credentials/credentials.ts';
import { credentialsOf, storageCredentialsOf } from './credentials/index.ts';
import { badGateway, isTooLarge } from './errors.ts';
import type { Network } from './network.ts';
import { Slots } from './slots.ts';
import { capOf, type HttpReply, type HttpRequest, transmit } from './transport.ts';

/** One exchange with the upstream. `status` is missing when no reply came. */
export interface Exchange {
  method: string;
  status?: number;
  seconds: number;
}

export interface Services {
  network: Network;
  variables: Variables;
  mark: string;
  clock: Clock;
  logger: Logger;
  onExchange?: (exchange: Exchange) => void;
  isListed?: Connection['isListed'];
}

/** A request to the upstream. Besides its headers, only the credentials and `upstream.headers` are sent. */
export type Message = Omit<HttpRequest, 'origin' | 'headers' | 'memory'> & { headers?: Record<string, string> };

/** The upstream as one set of settings describes it. */
export interface Connection {
  readonly values: Values;
  readonly variables: Variables;
  readonly address: Address;
  /** Whether the operator has listed this host, so that an export's files may be downloaded from it. */
  readonly isListed?: (url: URL) => boolean;
  /** Whether it has been seen to send FHIR, so that a 404 with another body is about a resource, not about the URL. */
  speaksFhir: boolean;
  /** Resolves for any status but a redirect. */
  send(message: Message, call: Call): Promise<HttpReply>;
  /** The same, but a redirect is the caller's to follow. */
  sendOnce(message: Message, call: Call): Promise<HttpReply>;
  /** For a request under `upstream.export.storage_url`, which gets that cloud's credentials and nothing else. */
  sendToStorage(request: HttpRequest): Promise<HttpReply>;
  /** Sends the request as it is, to any origin, with no credentials and none of `upstream.headers`. */
  sendBare(request: HttpRequest): Promise<HttpReply>;
}

/** More exchanges than this wait their turn, within their own timeout. */
const MOST_EXCHANGES = 256;
export const MOST_REDIRECTS = 3;
export const REDIRECTS: ReadonlySet<number> = new Set([301, 302, 303, 307, 308]);
/** What a pooled connection fails with when the other side has closed it. */
const STALE_CONNECTION: ReadonlySet<string> = new Set(['UND_ERR_SOCKET', 'ECONNRESET', 'EPIPE']);

export async function connect(url: string, values: Values, services: Services): Promise<Connection> {
  const { network, variables, mark, clock, logger, onExchange } = services;
  const address = addressOf(url, values);
  const limits = {
    timeoutMs: Math.ceil(values['upstream.timeout_seconds'] * 1000),
    maxBytes: values['upstream.max_reply_mb'] * 2 ** 20,
    slots: new Slots(MOST_EXCHANGES),
  };
  const own = await network.dispatcher(address.origin, values);
  const service = { values, variables, address, clock, exchange };
  const [credentials, storageCredentials] = [credentialsOf(service), storageCredentialsOf(service)];
  const fixed = values['upstream.headers'];

  let turn: Promise<void> | undefined;

  /** The replies of one turn of the event loop are checked and sent on together, which wakes their readers less often. */
  function endOfTurn(): Promise<void> {
    turn ??= setImmediate().then(() => {
      turn = undefined;
    });
    return turn;
  }

  /** Only a GET is ever sent twice: a write whose reply was lost may have been applied. */
  async function exchange(request: HttpRequest, mayRepeat = request.method === 'GET'): Promise<HttpReply> {
    const { method } = request;
    const dispatcher = request.origin === address.origin ? own : await network.dispatcher(request.origin, values);
    const started = performance.now();
    let reply: HttpReply;
    try {
      reply = await transmit(dispatcher, request, limits);
      await endOfTurn();
    } catch (error) {
      onExchange?.({ method, seconds: (performance.now() - started) / 1000 });
      const cause = error instanceof FhirError ? error.message : ((error as NodeJS.ErrnoException).code ?? 'no code');
      if (mayRepeat && STALE_CONNECTION.has(cause)) return exchange(request, false);
      // A page that is over its own cap is asked for again.
      const isRetried = request.maxBytes !== undefined && isTooLarge(error);
      if (!isRetried) logger.warn({ method, cause }, 'An exchange with the upstream failed');
      throw error instanceof FhirError ? error : network.failure(request, error as Error);
    }
    onExchange?.({ method, status: reply.status, seconds: (performance.now() - started) / 1000 });
    return reply.headers['content-encoding'] === undefined
      ? reply
      : decompress(reply, capOf(request, limits), request.memory);
  }

  /** It sets the request's `authorization` header in place. */
  async function sendAs(identity: Credentials, request: HttpRequest, call: Call, mayRepeat = true): Promise<HttpReply> {
    const authorization = await identity.authorization(call);
    if (authorization) request.headers.authorization = authorization;
    const reply = await exchange(identity.sign ? await identity.sign(request) : request);
    // A request that got 401 was not applied, so even a write is sent again with a new token.
    const renewed = reply.status === 401 && authorization && identity.refused?.(authorization);
    return renewed && mayRepeat ? sendAs(identity, request, call, false) : reply;
  }

  async function sendOnce(message: Message, call: Call): Promise<HttpReply> {
    const headers: Record<string, string> = {
      accept: 'application/fhir+json',
      'accept-encoding': ACCEPTED_ENCODINGS,
      // Not `Via`, at which web servers stop compressing.
      'brazier-gateway': mark,
      ...fixed,
      ...message.headers,
    };
    const { method, path, body, streams, maxBytes } = message;
    const loan = maxBytes === undefined ? undefined : new Loan(call.memory);
    const memory = loan ?? call.memory;
    try {
      const request = { origin: address.origin, path, method, headers, body, streams, maxBytes, memory };
      return await sendAs(credentials, request, call);
    } catch (error) {
      loan?.giveBack();
      throw error;
    }
  }

  async function send(message: Message, call: Call, redirects = 0): Promise<HttpReply> {
    const reply = await sendOnce(message, call);
    if (!REDIRECTS.has(reply.status)) return reply;
    const path = pathWithin(address, parseUrl(String(reply.headers.location), address.origin + message.path));
    if (path === undefined || message.method !== 'GET' || redirects === MOST_REDIRECTS) {
      throw badGateway(
        'answered with a redirect that the gateway does not follow. Check upstream.url and upstream.other_urls',
      );
    }
    return send({ ...message, path }, call, redirects + 1);
  }

  return {
    values,
    variables,
    address,
    isListed: services.isListed,
    speaksFhir: false,
    send,
    sendOnce,
    sendToStorage: (request) => sendAs(storageCredentials, { ...request, goesTo: 'storage service' }, {}),
    sendBare: exchange,
  };
}
