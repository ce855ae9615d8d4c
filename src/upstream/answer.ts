import type { ParsedVersion } from '../fhir/backend.ts';
import { isResourceType } from '../fhir/definitions.ts';
import { parseRetryAfter } from '../fhir/http/retry-after.ts';
import { parseJson, stringifyJson } from '../fhir/json.ts';
import {
  isObject,
  isResource,
  isSafeId,
  type Json,
  type JsonObject,
  type Resource,
  SAFE_ID,
} from '../fhir/resource.ts';
import { decodeText } from '../text/decode.ts';
import type { Connection } from './connection.ts';
import { badId, notFhir } from './errors.ts';
import { mayHoldForeignTypes, withoutForeignTypes } from './foreign-types.ts';
import { linksToPublic, mayHoldLinks } from './links.ts';
import type { HttpReply } from './transport.ts';

/** What the upstream said to one request, whether in an HTTP reply or in an entry of a bundle. */
export interface Answer {
  status: number;
  /** Its links already name Brazier's base, and it holds no resource whose type is not R4's. */
  resource?: Resource;
  /** The text of `resource`, if it still says the same. */
  text?: string;
  /** There was a body, and it was no resource. */
  foreign?: boolean;
  /** That body was `{}`. */
  isEmptyObject?: boolean;
  /** A Bundle's paging links, as they were sent. */
  links?: Json;
  /** A Bundle's entries as they were sent, for the paging links in them and nothing else. */
  sentEntries?: Json;
  location?: string;
  etag?: string;
  lastModified?: string;
  /** Seconds or an HTTP date. */
  retryAfter?: string;
}

export const textOf = (value: unknown): string | undefined => (typeof value === 'string' ? value : undefined);

/** `parseJson` refuses a repeated key, so no other parser can read something else in text that it accepted. */
export function parseBody(body: Buffer): { text: string; json: Json } | undefined {
  try {
    const text = decodeText(body);
    return { text, json: parseJson(text) };
  } catch {
    return undefined;
  }
}

/** Azure gives milliseconds, in a header of its own. */
function retryAfterOf(headers: HttpReply['headers']): string | undefined {
  const given = textOf(headers['retry-after']);
  if (given === undefined) {
    const milliseconds = textOf(headers['x-ms-retry-after-ms']) ?? '';
    return /^\d{1,9}$/.test(milliseconds) ? String(Math.ceil(Number(milliseconds) / 1000)) : undefined;
  }
  const wait = parseRetryAfter(given);
  return wait && ('time' in wait ? new Date(wait.time).toUTCString() : String(wait.seconds));
}

export function answerOf(connection: Connection, { status, headers, body }: HttpReply): Answer {
  const answer: Answer = {
    status,
    location: textOf(headers.location ?? headers['content-location']),
    etag: textOf(headers.etag),
    lastModified: textOf(headers['last-modified']),
    retryAfter: retryAfterOf(headers),
  };
  if (body.length === 0) return answer;
  const { text = '', json } = parseBody(body) ?? {};
  if (!isResource(json)) return { ...answer, foreign: true, isEmptyObject: /^\s*\{\s*\}\s*$/.test(text) };
  connection.speaksFhir = true;
  answer.links = json.link;
  answer.sentEntries = json.entry;
  const { address } = connection;
  const standard = mayHoldForeignTypes(text) ? withoutForeignTypes(json) : json;
  answer.resource = mayHoldLinks(address, text) ? (linksToPublic(address, standard) as Resource) : standard;
  if (answer.resource === json) answer.text = text;
  return answer;
}

/** The answer in an entry of a transaction-response or a history. */
export function entryAnswer(entry: JsonObject): Answer {
  const response = isObject(entry.response) ? entry.response : {};
  const resource = [entry.resource, response.outcome].find(isResource);
  return {
    status: Number.parseInt(String(response.status), 10),
    resource,
    location: textOf(response.location),
    etag: textOf(response.etag),
    lastModified: textOf(response.lastModified),
  };
}

export const validId = (text: unknown): string | undefined =>
  typeof text === 'string' && isSafeId(text) ? text : undefined;

/** FHIR's tags are weak. A strong one counts only as a number, since a web server's may be a hash of the bytes. */
const VERSION_TAG = /^(?:W\/|(?="\d+"))"(.*)"$/;

/** The version and time that the resource gives, or else the headers. Both go into Brazier's own headers. */
export function labelsOf(answer: Partial<Answer>): { versionId?: string; lastUpdated?: number } {
  const meta = isObject(answer.resource?.meta) ? answer.resource.meta : {};
  const versionId = validId(meta.versionId) ?? validId(VERSION_TAG.exec(answer.etag ?? '')?.[1]);
  return { versionId, lastUpdated: Date.parse(textOf(meta.lastUpdated) ?? answer.lastModified ?? '') || undefined };
}

export function versionOf(answer: Partial<Answer>): ParsedVersion {
  const { resource } = answer;
  const id = validId(resource?.id);
  if (!resource || !isResourceType(resource.resourceType)) throw notFhir();
  if (id === undefined) throw resource.resourceType === 'OperationOutcome' ? notFhir() : badId();
  const { versionId, lastUpdated } = labelsOf(answer);
  const json = answer.text ?? stringifyJson(resource);
  return { type: resource.resourceType, id, versionId, lastUpdated, json, parsed: resource };
}

const IDENTITY = new RegExp(String.raw`(?:^|/)([A-Z][A-Za-z]*)/(${SAFE_ID})(?:/_history/(${SAFE_ID}))?/?(?:\?.*)?$`);

/** The resource that a Location, a `fullUrl` or an entry's URL names. */
export function identityIn(url: unknown): { type: string; id: string; versionId?: string } | undefined {
  const [, type, id, versionId] = IDENTITY.exec(textOf(url) ?? '') ?? [];
  return type && id ? { type, id, versionId } : undefined;
}
