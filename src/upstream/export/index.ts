/** The upstream's Bulk Data export. The URLs of its status and of its files never leave this folder unsealed. */
import { Readable } from 'node:stream';
import type { Clock } from '../../config/runtime.ts';
import type { Call } from '../../fhir/backend.ts';
import type { OperationRequest } from '../../fhir/request.ts';
import type { EntryResponse, JsonResponse } from '../../fhir/response.ts';
import { hideAddress, parseUrl } from '../address.ts';
import { answerOf, parseBody, textOf } from '../answer.ts';
import type { Connection } from '../connection.ts';
import { withoutDownloads } from '../downloads.ts';
import { exportFailed } from '../errors.ts';
import { failureOf, issuesOf } from '../failure.ts';
import type { HttpReply } from '../transport.ts';
import { fileAt, openFiles, outcomeLine, withoutRepeats } from './files.ts';
import { healthLakeResult } from './healthlake.ts';
import { type Job, jobOf, startJob, unknownExport } from './job.ts';
import { type ListedFile, type Manifest, readManifest } from './manifest.ts';

async function askStatus(connection: Connection, request: OperationRequest, { path }: Job, call: Call) {
  const method = request.method === 'DELETE' ? 'DELETE' : 'GET';
  const reply = await connection.send({ method, path, headers: { accept: 'application/json' } }, call);
  if (reply.status < 300) return reply;
  if (reply.status === 404 || reply.status === 410) throw unknownExport();
  const answer = answerOf(connection, reply);
  // A client polls again after a transient error, and a job that has failed would keep it polling for ever.
  const [issue] = reply.status === 500 && method === 'GET' ? issuesOf(connection.address, answer.resource) : [];
  throw issue && issue.code !== 'transient' ? exportFailed() : failureOf(connection, request, answer);
}

/** Nothing while the job runs. */
async function resultOf(connection: Connection, job: Job, { status, body }: HttpReply): Promise<Manifest | undefined> {
  if (status === 202) return undefined;
  const json = parseBody(body)?.json;
  if (job.destination) return healthLakeResult(connection, json, job.destination);
  return readManifest(connection.address, json, job.isByPatient === true);
}

function progressOf(connection: Connection, reply: HttpReply): JsonResponse {
  const { address } = connection;
  const progress = textOf(reply.headers['x-progress']);
  const headers: Record<string, string> = { 'Retry-After': answerOf(connection, reply).retryAfter ?? '5' };
  if (progress) headers['X-Progress'] = hideAddress(address, withoutDownloads(address, progress));
  return { kind: 'json', status: 202, headers };
}

const located = (connection: Connection, { needsToken }: Manifest, files: readonly ListedFile[]) =>
  files.map(({ url, type }) => ({ ...fileAt(connection, parseUrl(url), needsToken), isMixed: type === undefined }));

/** The body has the `transactionTime`, the `types` that have files or `*`, and whether the other lists have any. */
function summaryOf(connection: Connection, manifest: Manifest, reply: HttpReply): JsonResponse {
  // Files that cannot be fetched are reported now, before the client starts on them.
  located(connection, manifest, manifest.output);
  const body = {
    transactionTime: manifest.transactionTime,
    types: manifest.output.map(({ type = '*' }) => type),
    deleted: manifest.deleted.length > 0,
    error: manifest.error.length + manifest.issues.length > 0,
  };
  const expires = Date.parse(textOf(reply.headers.expires) ?? '');
  return { kind: 'json', status: 200, body, headers: expires > 0 ? { Expires: new Date(expires).toUTCString() } : {} };
}

/** `rest` names a list of the manifest, and for the output a type. */
async function linesOf(connection: Connection, manifest: Manifest, { rest = [] }: OperationRequest, call: Call) {
  const [list, type] = rest;
  const open = (files: readonly ListedFile[]) =>
    openFiles(connection, located(connection, manifest, files), type, call);
  if (list === 'deleted') return open(manifest.deleted);
  if (list === 'error') {
    const lines = await open(manifest.error);
    return (async function* () {
      yield* lines;
      if (manifest.issues.length > 0) yield [outcomeLine(manifest.issues)];
    })();
  }
  const files = manifest.output.filter((file) => (file.type ?? type) === type);
  const lines = await open(files);
  return files.some((file) => file.type === undefined) ? withoutRepeats(lines, type) : lines;
}

/** The manifest is read again for each file, so that its signed links are fresh. */
export async function relayExport(
  connection: Connection,
  request: OperationRequest,
  call: Call,
  clock: Clock,
): Promise<EntryResponse> {
  if (request.name === 'export') {
    return { kind: 'json', status: 202, next: JSON.stringify(await startJob(connection, request, call, clock())) };
  }
  const job = jobOf(connection, request);
  const reply = await askStatus(connection, request, job, call);
  if (request.method === 'DELETE') return { kind: 'json', status: 202 };
  const manifest = await resultOf(connection, job, reply);
  if (request.name === 'export-status') {
    return manifest ? summaryOf(connection, manifest, reply) : progressOf(connection, reply);
  }
  if (!manifest) throw unknownExport();
  const lines = await linesOf(connection, manifest, request, call);
  return { kind: 'stream', contentType: 'application/fhir+ndjson', body: Readable.from(lines, { highWaterMark: 1 }) };
}
