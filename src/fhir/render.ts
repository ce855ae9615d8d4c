/** Turns a response into the status, headers and body of an HTTP reply. */
import type { Readable } from 'node:stream';
import { runAtOnce } from './entries.ts';
import { BundleText } from './http/bundle-text.ts';
import { httpDate } from './http/http-date.ts';
import { FHIR_JSON } from './http/media-type.ts';
import { entityTag, fullUrlsUnder, responseText } from './http/pages.ts';
import { errorReply, isUnchanged, type Reply, replyTo } from './http/reply.ts';
import type { Preferences } from './http/types.ts';
import { parseJson, stringifyJson } from './json.ts';
import { FhirError } from './outcome.ts';
import type { BatchRequest, FhirRequest, TransactionRequest } from './request.ts';
import { isObject, isResource, type Resource, type ResourceVersion } from './resource.ts';
import type { BundleResponse, EntryResponse, FhirResponse } from './response.ts';

export interface Rendered {
  status: number;
  /** By their names in lower case. */
  headers: Record<string, string>;
  /** Missing when the reply has none. It is there for HEAD too, which the server strips. */
  body?: string | Buffer | Readable;
}

const DEFAULTS: Preferences = { mediaType: FHIR_JSON, return: 'representation' };

/** A Binary may hold a page or a script. It must not run on the origin where people sign in. */
const INERT = { 'x-content-type-options': 'nosniff', 'content-security-policy': "sandbox; default-src 'none'" };

/** `base` is the FHIR base that the caller used, with no trailing slash. */
export function renderResponse(
  request: FhirRequest,
  response: FhirResponse,
  preferences: Preferences,
  base: string,
): Rendered {
  if (request.kind === 'transaction' || request.kind === 'batch' || response.kind === 'bundle') {
    return runAtOnce(renderBundle(request, response, preferences, base));
  }
  if (response.kind === 'stream') {
    const headers = { ...response.headers, 'content-type': safeContentType(response.contentType), ...INERT };
    return { status: 200, headers, body: response.body };
  }
  if (response.kind === 'read' && preferences.rawBinary) return rawBinary(response.resource, preferences);
  const rendered = overHttp(replyTo(request, response, preferences, base), preferences, base);
  if (response.kind === 'json') {
    for (const [name, value] of Object.entries(response.headers ?? {})) rendered.headers[name.toLowerCase()] = value;
    if (response.contentType && rendered.body) rendered.headers['content-type'] = response.contentType;
  }
  return rendered;
}

/** The response to a transaction or batch. It yields between entries, so that a long one can be paced. */
export function* renderBundle(
  request: FhirRequest,
  response: FhirResponse,
  preferences: Preferences,
  base: string,
): Generator<void, Rendered> {
  if (!('entries' in request) || response.kind !== 'bundle') {
    throw new Error(`A ${request.kind} request was answered with a ${response.kind} response`);
  }
  const bundle = yield* responseBundle(request, response, preferences, base);
  return overHttp({ status: 200, resource: yield* bundle.bytes() }, preferences, base);
}

/** An error is an OperationOutcome whatever `Prefer` says. Pass the preferences if the request could be parsed. */
export function renderError(error: FhirError, preferences: Preferences = DEFAULTS): Rendered {
  const rendered = overHttp(errorReply(error), preferences, '');
  for (const [name, value] of Object.entries(error.headers)) rendered.headers[name.toLowerCase()] = value;
  return rendered;
}

const contentTypeOf = ({ mediaType }: Preferences): string => `${mediaType}; charset=utf-8`;

function overHttp(reply: Reply, preferences: Preferences, base: string): Rendered {
  const headers = versionHeaders(reply.version);
  if (reply.location !== undefined) headers.location = `${base}/${reply.location}`;
  const text = reply.resource ?? reply.outcome;
  if (text === undefined) return { status: reply.status, headers };
  headers['content-type'] = contentTypeOf(preferences);
  return {
    status: reply.status,
    headers,
    body: preferences.pretty ? stringifyJson(parseJson(text.toString()), 2) : text,
  };
}

function versionHeaders(version: Reply['version']): Record<string, string> {
  const headers: Record<string, string> = {};
  if (version?.versionId !== undefined) headers.etag = entityTag(version.versionId);
  if (version?.lastUpdated !== undefined) headers['last-modified'] = httpDate(version.lastUpdated);
  if (version?.type === 'Binary') headers.vary = 'Accept';
  return headers;
}

const isHeaderText = (value: unknown): value is string => typeof value === 'string' && /^[ -~]{1,1000}$/.test(value);

function safeContentType(value: unknown): string {
  return isHeaderText(value) && /^[\w.+-]+\/[\w.+-]+\s*(?:;|$)/.test(value) ? value : 'application/octet-stream';
}

function rawBinary(version: ResourceVersion, preferences: Preferences): Rendered {
  const headers: Record<string, string> = { ...versionHeaders(version), ...INERT };
  if (isUnchanged(version, preferences)) return { status: 304, headers };
  const { contentType, securityContext, data }: Resource = JSON.parse(version.json);
  headers['content-type'] = safeContentType(contentType);
  const reference = isObject(securityContext) ? securityContext.reference : undefined;
  if (isHeaderText(reference)) headers['x-security-context'] = reference;
  return { status: 200, headers, body: Buffer.from(typeof data === 'string' ? data : '', 'base64') };
}

function* responseBundle(
  request: TransactionRequest | BatchRequest,
  response: BundleResponse,
  preferences: Preferences,
  base: string,
): Generator<void, BundleText> {
  const replyOf = (entry: (typeof request.entries)[number], index: number): Reply => {
    if (entry instanceof FhirError) return errorReply(entry);
    const result = response.entries[index];
    if (!result) throw new Error(`Entry ${index} of a ${request.kind} has no response`);
    const own = preferences.entries?.[index] ?? preferences;
    const reply = replyTo('request' in entry ? entry.request : entry, asResource(result), own, base);
    return own.head ? { ...reply, resource: undefined } : reply;
  };
  const bundle = new BundleText(`${request.kind}-response`);
  const fullUrlOf = fullUrlsUnder(base);
  for (const [index, entry] of request.entries.entries()) {
    const { status, resource, outcome, version, location } = replyOf(entry, index);
    const note = outcome === undefined ? '' : `,"outcome":${outcome}`;
    const ending = `"response":{${responseText(status, version, location)}${note}}}`;
    if (resource === undefined) bundle.add(`{${ending}`);
    else bundle.add(`{${version ? `${fullUrlOf(version)},` : ''}"resource":`, resource, `,${ending}`);
    yield;
  }
  return bundle;
}

/** An operation may answer with any JSON, but an entry can hold only a resource. */
function asResource(result: EntryResponse | FhirError): EntryResponse | FhirError {
  if (result instanceof FhirError || result.kind !== 'json' || result.body === undefined) return result;
  if (isResource(result.body)) return result;
  const data = Buffer.from(stringifyJson(result.body)).toString('base64');
  return { ...result, body: { resourceType: 'Binary', contentType: 'application/json', data } };
}
