/** Starts an export in the way that this upstream wants, and names the job so that any process can find it again. */
import type { Call } from '../../fhir/backend.ts';
import { stringifyJson } from '../../fhir/json.ts';
import { fhirError } from '../../fhir/outcome.ts';
import { queryValue } from '../../fhir/query.ts';
import type { OperationRequest } from '../../fhir/request.ts';
import { type Address, parseUrl } from '../address.ts';
import { answerOf, textOf } from '../answer.ts';
import type { Connection, Message } from '../connection.ts';
import { encode } from '../encode.ts';
import { badGateway } from '../errors.ts';
import { failureOf } from '../failure.ts';
import { FRESH, pathAt } from '../message.ts';
import { pathOnUpstream } from './files.ts';
import { type Destination, healthLakeKickoff } from './healthlake.ts';

/** `access` seals this as text, and gives it back as `_cursor`. */
export interface Job {
  /** The upstream that runs it. */
  base: string;
  /** The path of its status. */
  path: string;
  /** Its files hold one patient after another, and not one type each. */
  isByPatient?: boolean;
  /** Set for HealthLake's own kind of export. */
  destination?: Destination;
}

export const unknownExport = () => fhirError(404, 'not-found', 'The upstream has no such export. It may have expired');

export function jobOf({ address }: Connection, { query }: OperationRequest): Job {
  const job: Partial<Job> = JSON.parse(queryValue(query, '_cursor') ?? '{}');
  if (job.base !== address.bases[0]) throw unknownExport();
  return job as Job;
}

function kickoffMessage(address: Address, request: OperationRequest): Message {
  const { method, url, body } = encode(request, (_type, pair) => pair);
  const prefer = request.handling === 'lenient' ? 'respond-async, handling=lenient' : 'respond-async';
  // HAPI would otherwise hand out an earlier job, which has older data and which another client may cancel.
  const headers = { prefer, ...FRESH, ...(body !== undefined && { 'content-type': 'application/fhir+json' }) };
  return { method, path: pathAt(address, url), headers, body: body ? stringifyJson(body) : undefined };
}

/** The kick-off as this upstream wants it, and what must be remembered of that. */
function inOwnTerms(connection: Connection, request: OperationRequest, now: number): [OperationRequest, Partial<Job>] {
  const { address, values } = connection;
  const plain = { ...request, handling: undefined };
  if (values['upstream.auth.type'] === 'aws' && values['upstream.export.role_arn'] !== undefined) {
    if (request.body) throw fhirError(400, 'not-supported', 'HealthLake cannot export single patients');
    const { body, destination } = healthLakeKickoff(connection, now);
    return [{ ...plain, method: 'POST', body }, { destination }];
  }
  if (!address.isGoogle) return [request, {}];
  if (request.type !== 'Group') return [plain, {}];
  return [{ ...plain, query: [...request.query, ['organizeOutputBy', 'Patient']] }, { isByPatient: true }];
}

export async function startJob(connection: Connection, asked: OperationRequest, call: Call, now: number): Promise<Job> {
  const { address } = connection;
  const [request, more] = inOwnTerms(connection, asked, now);
  const message = kickoffMessage(address, request);
  const reply = await connection.send(message, call);
  if (reply.status >= 300) throw failureOf(connection, request, answerOf(connection, reply));
  const isStarted = reply.status === 202 || more.destination !== undefined;
  const location = isStarted && textOf(reply.headers['content-location'] ?? reply.headers.location);
  if (!location) throw badGateway('did not start an export. It may not support Bulk Data');
  // Google's reference gives the operation's name, which follows the version of its API.
  const from = location.startsWith('projects/') ? address.basePath.replace(/projects\/.*/, '') : message.path;
  const path = pathOnUpstream(address, parseUrl(location, address.origin + from));
  if (path === undefined) throw badGateway('gave a status URL on another origin. Check upstream.other_urls');
  return { base: String(address.bases[0]), path, ...more };
}
