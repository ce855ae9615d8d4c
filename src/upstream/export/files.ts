/** Downloads the files of an upstream's export, and treats each line like any resource that the upstream sends. */
import type { Readable } from 'node:stream';
import type { Call } from '../../fhir/backend.ts';
import { stringifyJson } from '../../fhir/json.ts';
import { type Issue, operationOutcome } from '../../fhir/outcome.ts';
import type { Resource } from '../../fhir/resource.ts';
import type { ExportLine } from '../../fhir/response.ts';
import { type Address, parseUrl, pathWithin } from '../address.ts';
import { answerOf } from '../answer.ts';
import { ACCEPTED_ENCODINGS } from '../compression.ts';
import { type Connection, MOST_REDIRECTS, REDIRECTS } from '../connection.ts';
import { badGateway } from '../errors.ts';
import { issuesOf } from '../failure.ts';
import type { HttpReply } from '../transport.ts';
import { pathInStorage, storageOf, storageRefused } from './storage.ts';

interface ExportFile {
  origin: string;
  path: string;
  /** Whose credentials the request carries. Each kind goes only to its own origin. */
  credentials?: 'upstream' | 'storage';
  /** It may hold resources of any type. */
  isMixed?: boolean;
}

const NEWLINE = 10;
/** How many ids one download keeps, to leave out repeated resources. */
const MOST_REMEMBERED = 100_000;

/** The path of a link on the upstream's origin. Epic and Google keep their jobs beside the FHIR base, not under it. */
export function pathOnUpstream(address: Address, link: URL | undefined): string | undefined {
  const isOwn = link !== undefined && address.origins.includes(link.origin);
  return pathWithin(address, link) ?? (isOwn ? link.pathname + link.search : undefined);
}

/** Cloud storage refuses a signed link that comes with credentials too. */
const isSigned = ({ search }: URL): boolean => /[?&](sig|(x-\w+-)?signature)=/i.test(search);

/** Where a file is fetched from. Another origin must be one that the operator has named. */
export function fileAt(connection: Connection, link: URL | undefined, needsToken: boolean): ExportFile {
  const { address, isListed } = connection;
  const storage = storageOf(connection);
  const stored = storage && link && pathInStorage(storage, link);
  if (stored && !(isSigned(link) && link.origin === storage.origin)) {
    return { origin: storage.origin, path: stored, credentials: 'storage' };
  }
  if (!link || !/^https?:$/.test(link.protocol)) {
    throw badGateway('wrote its export to cloud storage that is not under upstream.export.storage_url');
  }
  const isDownload = address.downloads.some((prefix) => link.href.startsWith(`${prefix}/`));
  const within = isDownload && !needsToken ? undefined : pathWithin(address, link);
  const path = within ?? pathOnUpstream(address, link);
  if (path !== undefined) {
    return { origin: address.origin, path, credentials: needsToken || within !== undefined ? 'upstream' : undefined };
  }
  if (stored || isDownload || isListed?.(link)) return { origin: link.origin, path: link.pathname + link.search };
  throw badGateway(
    'keeps its export files on another host. Set upstream.export.storage_url, or if the links are signed, add that host to outbound.allowed_hosts',
  );
}

function send(connection: Connection, { origin, path, credentials }: ExportFile, call: Call): Promise<HttpReply> {
  const headers = { accept: 'application/fhir+ndjson', 'accept-encoding': ACCEPTED_ENCODINGS };
  const message = { method: 'GET', path, headers, streams: (status: number) => status === 200 } as const;
  if (credentials === 'upstream') return connection.sendOnce(message, call);
  return (credentials === 'storage' ? connection.sendToStorage : connection.sendBare)({ ...message, origin });
}

async function download(connection: Connection, file: ExportFile, call: Call, redirects = 0): Promise<Readable> {
  const { origin, path, credentials } = file;
  const reply = await send(connection, file, call);
  if (reply.stream) return reply.stream;
  if (REDIRECTS.has(reply.status) && redirects < MOST_REDIRECTS) {
    const location = parseUrl(String(reply.headers.location), origin + path);
    const next = fileAt(connection, location, credentials === 'upstream');
    // Another host must not steer a request that has credentials.
    const isTrusted = credentials === 'upstream' || credentials === next.credentials;
    return download(connection, isTrusted ? next : { ...next, credentials: undefined }, call, redirects + 1);
  }
  if (credentials === 'storage') throw storageRefused(reply.status);
  const advice = credentials
    ? ''
    : '. The gateway sends no credentials there, so the link must be a signed one, or under upstream.export.storage_url';
  throw badGateway(`has an export file that cannot be downloaded (status ${reply.status})${advice}`);
}

/** The whole lines of each chunk. */
async function* linesOf(stream: Readable, maxBytes: number): AsyncGenerator<Buffer[]> {
  let pieces: Buffer[] = [];
  let size = 0;
  for await (const chunk of stream as AsyncIterable<Buffer>) {
    const lines: Buffer[] = [];
    let from = 0;
    for (let end = chunk.indexOf(NEWLINE); end >= 0; end = chunk.indexOf(NEWLINE, from)) {
      lines.push(Buffer.concat([...pieces, chunk.subarray(from, end)]));
      [pieces, size, from] = [[], 0, end + 1];
    }
    pieces.push(chunk.subarray(from));
    size += chunk.length - from;
    if (size > maxBytes) throw badGateway('exported a resource that exceeds upstream.max_reply_mb', 'too-long');
    yield lines;
  }
  yield [Buffer.concat(pieces)];
}

/** A line that cannot be read fails the download, since the file would otherwise look whole. */
function lineOf(connection: Connection, body: Buffer, type: string | undefined, isMixed = false): ExportLine[] {
  if (body.length < 64 && body.toString().trim() === '') return [];
  const { resource, text } = answerOf(connection, { status: 200, headers: {}, body });
  // A server that keeps a file in a Binary may send that resource instead of its content.
  if (!resource || (resource.resourceType === 'Binary' && type !== 'Binary' && !isMixed)) {
    throw badGateway('sent an export file that is not NDJSON');
  }
  if (resource.resourceType !== 'OperationOutcome' || type !== undefined) {
    return [{ resource, json: text?.replaceAll('\r', '').trim() ?? stringifyJson(resource) }];
  }
  return [outcomeLine(issuesOf(connection.address, resource))];
}

export function outcomeLine(issues: Issue[]): ExportLine {
  const resource: Resource = operationOutcome(issues);
  return { resource, json: stringifyJson(resource) };
}

/** The lines of one type from files that go patient by patient. Those repeat whatever several patients refer to. */
export async function* withoutRepeats(file: AsyncIterable<ExportLine[]>, type?: string): AsyncGenerator<ExportLine[]> {
  const seen = new Set<string>();
  function isNew({ resource }: ExportLine): boolean {
    // A parsed string may keep its whole line in memory, and this copy does not.
    const id = JSON.stringify(resource.id);
    if (seen.has(id)) return false;
    if (seen.size < MOST_REMEMBERED) seen.add(id);
    return true;
  }
  for await (const lines of file) yield lines.filter((line) => line.resource.resourceType === type && isNew(line));
}

/** The lines of these files, one file after another. The first is opened at once, so that its failure has a status. */
export async function openFiles(
  connection: Connection,
  files: readonly ExportFile[],
  type: string | undefined,
  { token }: Call,
): Promise<AsyncGenerator<ExportLine[]>> {
  const maxBytes = connection.values['upstream.max_reply_mb'] * 2 ** 20;
  const first = files[0] && (await download(connection, files[0], { token }));
  async function* read(): AsyncGenerator<ExportLine[]> {
    for (const [at, file] of files.entries()) {
      const stream = (at === 0 && first) || (await download(connection, file, { token }));
      for await (const lines of linesOf(stream, maxBytes))
        yield lines.flatMap((line) => lineOf(connection, line, type, file.isMixed));
    }
  }
  return read();
}
