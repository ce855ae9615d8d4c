import type { Clock } from '../config/runtime.ts';
import type { Values } from '../config/schema.ts';
import type { BackendRequest, Call, FhirBackend } from '../fhir/backend.ts';
import { isExportOperation } from '../fhir/kickoff.ts';
import { FhirError, fhirError } from '../fhir/outcome.ts';
import type { TransactionRequest } from '../fhir/request.ts';
import type { BundleResponse, JsonResponse } from '../fhir/response.ts';
import { answerOf } from './answer.ts';
import { readBinary, withoutLink } from './binary.ts';
import { isUpload, upload } from './binary-upload.ts';
import { createSpeller, fetchStatement, statementIn } from './capabilities.ts';
import type { Connection } from './connection.ts';
import { decode, decodeTransaction } from './decode.ts';
import { WITHHELD } from './downloads.ts';
import type { Spell } from './encode.ts';
import { notFhir, withUnknownFate } from './errors.ts';
import { relayExport } from './export/index.ts';
import { mayWrite } from './failure.ts';
import { messageOf } from './message.ts';
import { isServedOperation } from './operations.ts';
import { isPaged } from './page-size.ts';
import { createPager } from './paging.ts';
import { withRecentCreates } from './recent-creates.ts';
import { publicStatement } from './statement.ts';
import { transactionMessage } from './transaction.ts';
import { restored } from './write-back.ts';

export type Relay = FhirBackend['handle'];

const asWritten: Spell = (_type, pair) => pair;

function hasCriteria(request: BackendRequest): boolean {
  if (request.kind === 'transaction') return request.entries.some((entry) => hasCriteria(entry.request));
  if (request.kind === 'search') return request.search.criteria.length > 0 || request.search.relayed !== undefined;
  if (request.kind === 'create') return request.ifNoneExist !== undefined;
  return 'condition' in request && request.condition !== undefined;
}

/** Only these give a reply that can be taken apart and checked. */
function checkRelayable(values: Values, request: BackendRequest): void {
  if (request.kind === 'transaction') for (const entry of request.entries) checkRelayable(values, entry.request);
  if (request.kind === 'operation' && !isServedOperation(values, request)) {
    throw fhirError(404, 'not-supported', `$${request.name} is not known`);
  }
}

/** Sends each request to the upstream and turns its answer into a response. */
export function createRelay(connection: Connection, clock: Clock): Relay {
  const { address, values } = connection;
  const speller = createSpeller(connection, clock);
  const fetchPage = createPager(connection);

  async function capabilities(call: Call): Promise<JsonResponse> {
    const answer = await fetchStatement(connection, values['upstream.metadata_path'], call);
    if (answer.status === 200 && answer.foreign && !connection.speaksFhir) throw notFhir();
    return { kind: 'json', status: 200, body: publicStatement(connection, statementIn(answer), clock()) };
  }

  /** A Binary that a transaction read without its content is read again by itself. */
  async function withBinaryData({ entries }: TransactionRequest, response: BundleResponse, call: Call) {
    for (const [at, { request }] of entries.entries()) {
      const entry = response.entries[at];
      const json = entry instanceof FhirError || entry?.kind !== 'read' ? undefined : entry.resource.json;
      if (request.kind !== 'read' || request.type !== 'Binary' || json?.includes('"data"') !== false) continue;
      response.entries[at] = await readBinary(connection, request, messageOf(address, request, asWritten), call).catch(
        (error) => (error instanceof FhirError ? error : Promise.reject(error)),
      );
    }
    return response;
  }

  const relay: Relay = async (request, call) => {
    if (request.kind === 'capabilities') return capabilities(call);
    if (request.kind === 'operation' && isExportOperation(request))
      return relayExport(connection, request, call, clock);
    checkRelayable(values, request);
    const spell = hasCriteria(request) ? await speller(call) : asWritten;
    if (isPaged(request)) return fetchPage(request, spell, call);
    if (request.kind === 'transaction' && request.entries.length === 0) return { kind: 'bundle', entries: [] };
    const encode = (each: BackendRequest) =>
      each.kind === 'transaction' ? transactionMessage(address, each, spell) : messageOf(address, each, spell);
    let message = encode(request);
    if (message.body?.includes(WITHHELD)) message = encode(await restored(connection, request, call));
    if (request.kind === 'read' && request.type === 'Binary') return readBinary(connection, request, message, call);
    const answer = isUpload(request)
      ? withoutLink(await upload(connection, request, message, call))
      : answerOf(connection, await connection.send(message, call));
    try {
      if (request.kind !== 'transaction') return decode(connection, request, answer, message.path);
      return await withBinaryData(request, decodeTransaction(connection, request, answer), call);
    } catch (error) {
      throw mayWrite(request) ? withUnknownFate(error) : error;
    }
  };
  return values['upstream.auth.type'] === 'aws' ? withRecentCreates(relay, clock) : relay;
}
