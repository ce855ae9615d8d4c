/** Writes a Binary as its own bytes. Base64 in JSON is a third larger, and servers cap JSON far lower than files. */
import type { BackendRequest, Call } from '../fhir/backend.ts';
import type { CreateRequest, UpdateRequest } from '../fhir/request.ts';
import { isObject, type Json } from '../fhir/resource.ts';
import { type Answer, answerOf, identityIn, validId } from './answer.ts';
import type { Connection, Message } from './connection.ts';
import { rebaseUrl } from './links.ts';
import { messageOf } from './message.ts';

export type Upload = CreateRequest | UpdateRequest;

/** What a server that takes only JSON answers to bytes. */
const WANTS_JSON: ReadonlySet<number> = new Set([400, 406, 415, 422]);

export const isUpload = (request: BackendRequest): request is Upload =>
  (request.kind === 'create' || request.kind === 'update') && request.type === 'Binary';

const hasOnly = (value: Json | undefined, ...keys: string[]): boolean =>
  value === undefined || (isObject(value) && Object.keys(value).every((key) => keys.includes(key)));

const isHeaderText = (value: unknown): value is string => typeof value === 'string' && /^[!-~][ -~]*$/.test(value);

/** A server would read such content as a resource or a form, and not keep it as it is. */
const wouldBeParsed = (contentType: string, bytes: Buffer): boolean =>
  /fhir|x-www-form-urlencoded|^multipart\//i.test(contentType) ||
  (/json|xml/i.test(contentType) && (bytes.includes('"resourceType"') || bytes.includes('<Binary')));

/** The same write with the bytes as its body, unless the Binary has something that headers cannot carry. */
function asBytes({ address }: Connection, { resource }: Upload, message: Message): Message | undefined {
  const { contentType, data, securityContext, meta } = resource;
  const reference = isObject(securityContext) ? securityContext.reference : undefined;
  const fits =
    hasOnly(resource, 'resourceType', 'id', 'meta', 'contentType', 'securityContext', 'data') &&
    hasOnly(meta, 'versionId', 'lastUpdated') &&
    (securityContext === undefined || (hasOnly(securityContext, 'reference') && isHeaderText(reference)));
  if (!fits || !isHeaderText(contentType) || typeof data !== 'string') return undefined;
  const body = Buffer.from(data, 'base64');
  // Node skips what is not base64, and the upstream should refuse that.
  if (body.toString('base64') !== data || wouldBeParsed(contentType, body)) return undefined;
  const headers: Record<string, string> = { ...message.headers, 'content-type': contentType };
  // Google refuses to send such a Binary back, so `upload` answers with the one that was sent.
  if (address.isGoogle) delete headers.prefer;
  if (typeof reference === 'string') headers['x-security-context'] = rebaseUrl(reference, address.publicBases, '');
  return { ...message, headers, body };
}

/** `message` is the write as JSON, which is what a server gets if it refuses the bytes. */
export async function upload(connection: Connection, request: Upload, message: Message, call: Call): Promise<Answer> {
  const raw = asBytes(connection, request, message);
  const reply = raw && (await connection.send(raw, call));
  if (!reply || WANTS_JSON.has(reply.status)) return answerOf(connection, await connection.send(message, call));
  const answer = answerOf(connection, reply);
  if (reply.body.equals(raw.body as Buffer)) return { ...answer, foreign: false };
  const located = identityIn(answer.location);
  if (connection.address.isGoogle && reply.status < 300 && !answer.resource && located) {
    const meta = { versionId: located.versionId };
    return { ...answer, resource: { ...request.resource, id: located.id, meta } };
  }
  const stored = answer.resource?.resourceType === 'Binary' ? answer.resource : undefined;
  const id = validId(stored?.id);
  if (id === undefined || stored?.securityContext !== undefined || !request.resource.securityContext) return answer;
  // The server ignored X-Security-Context, which says whose Binary it is.
  const resource = { ...request.resource, id };
  const repair = messageOf(connection.address, { kind: 'update', type: 'Binary', id, resource }, (_type, pair) => pair);
  const repaired = answerOf(connection, await connection.send(repair, call));
  return repaired.status < 300 ? { ...repaired, status: answer.status } : repaired;
}
