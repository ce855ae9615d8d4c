import type { IncomingHttpHeaders } from 'node:http';
import type { Readable } from 'node:stream';
import type { Call } from '../fhir/backend.ts';
import type { ReadRequest } from '../fhir/request.ts';
import type { Resource } from '../fhir/resource.ts';
import type { EntryResponse, StreamResponse } from '../fhir/response.ts';
import { answerOf, labelsOf, textOf } from './answer.ts';
import type { Connection, Message } from './connection.ts';
import { decode } from './decode.ts';
import { rebaseUrl } from './links.ts';
import type { HttpReply } from './transport.ts';

/** A FHIR media type may be the Binary's content or the Binary resource itself, and only parsing tells which. */
const isPlainContent = (status: number, headers: IncomingHttpHeaders): boolean =>
  status === 200 && !/^application\/(fhir\+json|json\+fhir|json)\b/i.test(String(headers['content-type']));

/** Reads a Binary. Servers differ in which of its two forms they send, whatever was asked for. */
export async function readBinary(
  connection: Connection,
  request: ReadRequest,
  message: Message,
  call: Call,
): Promise<EntryResponse> {
  const raw = { ...message, headers: { accept: '*/*', 'accept-encoding': 'identity' }, streams: isPlainContent };
  const reply = await connection.send(call.rawBinary ? raw : message, call);
  if (reply.stream) return streamOf(connection, reply, reply.stream);
  const answer = answerOf(connection, reply);
  if (reply.status !== 200 || answer.resource?.resourceType === 'Binary') {
    return decode(connection, request, answer, message.path);
  }
  const resource = wrap(connection, request, reply);
  return decode(connection, request, { ...answer, resource, text: undefined, foreign: false }, message.path);
}

const contentTypeOf = ({ headers }: HttpReply): string => textOf(headers['content-type']) ?? 'application/octet-stream';

function securityContextOf({ address }: Connection, { headers }: HttpReply): string | undefined {
  const reference = headers['x-security-context'];
  return reference === undefined ? undefined : rebaseUrl(String(reference), address.bases, '');
}

function wrap(connection: Connection, { id }: ReadRequest, reply: HttpReply): Resource {
  const reference = securityContextOf(connection, reply);
  return {
    resourceType: 'Binary',
    id,
    contentType: contentTypeOf(reply),
    ...(reference !== undefined && { securityContext: { reference } }),
    ...(reply.body.length > 0 && { data: reply.body.toString('base64') }),
  };
}

function streamOf(connection: Connection, reply: HttpReply, body: Readable): StreamResponse {
  const { versionId, lastUpdated } = labelsOf(answerOf(connection, reply));
  const headers = Object.entries({
    etag: versionId && `W/"${versionId}"`,
    'last-modified': lastUpdated && new Date(lastUpdated).toUTCString(),
    'content-length': reply.headers['content-length'],
    'x-security-context': securityContextOf(connection, reply),
  }).filter((header): header is [string, string] => typeof header[1] === 'string');
  return { kind: 'stream', contentType: contentTypeOf(reply), body, headers: Object.fromEntries(headers) };
}
