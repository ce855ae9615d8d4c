import { stringifyJson } from '../fhir/json.ts';
import { invalid } from '../fhir/outcome.ts';
import { queryValue } from '../fhir/query.ts';
import type { EntryRequest } from '../fhir/request.ts';
import type { Address } from './address.ts';
import type { Message } from './connection.ts';
import { type Encoded, encode, type Spell } from './encode.ts';
import { linksToRelative } from './links.ts';

const FHIR_JSON = 'application/fhir+json';
export const JSON_PATCH = 'application/json-patch+json';
export const STRICT = { prefer: 'handling=strict' };
/** HAPI reuses a search's result for a minute, which must not decide a write. */
export const FRESH = { 'cache-control': 'no-cache' };
export const WRITING = { 'content-type': FHIR_JSON, prefer: 'return=representation' };
/** Longer URLs are refused by common web servers, so such a search goes as a form. Google reads no forms. */
const LONGEST_URL = 4000;

/** The cursor of a page after the first: the path of the upstream's own link, which `access` seals. */
export function cursorOf(request: EntryRequest): string | undefined {
  if (request.kind === 'search') return request.search.cursor;
  if (request.kind === 'history') return request.cursor;
  return request.kind === 'operation' && request.name !== 'validate' ? queryValue(request.query, '_cursor') : undefined;
}

export function checkedCursor(address: Address, request: EntryRequest): string | undefined {
  const cursor = cursorOf(request);
  if (cursor === undefined || `${cursor.split('?', 1)[0]}/`.startsWith(`${address.rootPath}/`)) return cursor;
  throw invalid('_cursor does not belong to this upstream. Start the search again');
}

/** An upstream that ignored a parameter would widen the search, unless the caller left it free to. */
function handlingOf(request: EntryRequest): Record<string, string> {
  if (request.kind !== 'search') return STRICT;
  const { ignored, relayed } = request.search;
  return { ...((ignored.length === 0 || relayed) && STRICT), ...(request.scan && FRESH) };
}

export function messageOf(address: Address, request: EntryRequest, spell: Spell): Message {
  const cursor = checkedCursor(address, request);
  if (cursor !== undefined) return { method: 'GET', path: cursor.replace(/#.*/, ''), headers: handlingOf(request) };
  const encoded = encode(request, spell);
  const { method, url, body } = encoded;
  const path = pathAt(address, url);
  if (request.kind === 'read') return { method, path };
  const isTooLong = url.length > LONGEST_URL && !address.isGoogle;
  if (request.kind === 'search' && isTooLong) return searchByPost(address, url, handlingOf(request));
  if (method === 'GET') return { method, path, headers: handlingOf(request) };
  const text = body === undefined ? undefined : stringifyJson(linksToRelative(address, body));
  return { method, path, headers: writeHeaders(encoded), body: text };
}

export const pathAt = ({ basePath }: Address, url: string): string =>
  url === '' || url.startsWith('?') ? (basePath || '/') + url : `${basePath}/${url}`;

function searchByPost(address: Address, url: string, handling: Record<string, string>): Message {
  const [path = '', body] = url.split('?');
  const headers = { ...handling, 'content-type': 'application/x-www-form-urlencoded' };
  return {
    method: 'POST',
    path: pathAt(address, path.replace(/\/\*$|$/, '/_search').replace(/^\//, '')),
    headers,
    body,
  };
}

function writeHeaders({ url, body, jsonPatch, ifMatch, ifNoneMatch, ifNoneExist }: Encoded): Record<string, string> {
  const headers: Record<string, string> = body === undefined ? {} : { ...WRITING };
  if (jsonPatch) headers['content-type'] = JSON_PATCH;
  if (ifMatch) headers['if-match'] = ifMatch;
  if (ifNoneMatch) headers['if-none-match'] = ifNoneMatch;
  if (ifNoneExist) headers['if-none-exist'] = ifNoneExist;
  if (!ifNoneExist && !url.includes('?')) return headers;
  return { ...headers, ...FRESH, prefer: [headers.prefer, STRICT.prefer].filter(Boolean).join(', ') };
}
