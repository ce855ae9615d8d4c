import { validateHeaderName, validateHeaderValue } from 'node:http';
import {
  defineAccessor,
  defineClass,
  defineExtension,
  defineFunction,
  defineMethod,
  defineModule,
  type Json,
} from '../extension.ts';
import type { HttpCall, HttpReply } from '../types.ts';

const METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'];
/** These frame or route a request, which is the host's business. */
const HOST_HEADERS = ['host', 'connection', 'content-length', 'transfer-encoding', 'upgrade', 'expect', 'keep-alive'];

function toHttpCall(address: string, options: Json | undefined): HttpCall {
  const url = URL.canParse(address) ? new URL(address) : undefined;
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    throw new TypeError('fetch: the URL must start with http:// or https://');
  }
  const { method: named = 'GET', headers: given, body: content } = Object(options);
  const method = String(named).toUpperCase();
  if (!METHODS.includes(method)) throw new TypeError(`fetch: the method must be one of ${METHODS.join(', ')}`);
  const headers = Object.fromEntries(
    Object.entries(Object(given)).map(([name, value]) => toHeader(name, String(value))),
  );
  if (content === undefined || content === null) return { method, url: url.href, headers };
  if (typeof content === 'string') return { method, url: url.href, headers, body: content };
  return {
    method,
    url: url.href,
    headers: { 'content-type': 'application/json', ...headers },
    body: JSON.stringify(content),
  };
}

function toHeader(name: string, value: string): [string, string] {
  validateHeaderName(name);
  validateHeaderValue(name, value);
  if (HOST_HEADERS.includes(name.toLowerCase()))
    throw new TypeError(`fetch: a handler cannot set the header "${name}"`);
  return [name.toLowerCase(), value];
}

const response = defineClass(
  'Response',
  {},
  () => {
    throw new TypeError('a Response comes only from fetch()');
  },
  [
    defineAccessor('status', 'number', (_cx, self: HttpReply) => self.status),
    defineAccessor('ok', 'boolean', (_cx, self: HttpReply) => self.status >= 200 && self.status < 300),
    defineAccessor('headers', 'Record<string, string>', (_cx, self: HttpReply) => self.headers),
    defineMethod('text', { async: true, returns: 'string' }, (_cx, self: HttpReply) => self.body),
    defineMethod('json', { async: true, returns: 'any' }, (cx, self: HttpReply) => cx.parsed(self.body)),
  ],
);

const fetch = defineFunction(
  'fetch',
  {
    doc: 'Follows no redirects. A body that is not a string is sent as JSON.',
    params: [
      'url: text as string | URL',
      'options?: json as { method?: string; headers?: Record<string, string>; body?: unknown }',
    ],
    returns: 'Response',
    permission: 'http',
    async: true,
  },
  async (cx, url, options) => {
    const reply = await cx.services.http(toHttpCall(url, options));
    cx.hold(2 * (reply.body.length + JSON.stringify(reply.headers).length));
    return cx.instance('Response', reply);
  },
);

export const http = defineExtension('http', [defineModule('brazier:http', [response, fetch])]);
