import type { Reader } from '../db/database.ts';
import type { Call } from '../fhir/backend.ts';
import { eachPaced } from '../fhir/entries.ts';
import type { EntryRequest, TransactionRequest, WriteRequest } from '../fhir/request.ts';
import type { BundleResponse, EntryResponse } from '../fhir/response.ts';
import type { Committer } from './write/committer.ts';
import type { WriteEntry } from './write/step.ts';
import { write } from './write/write.ts';

/** A request that changes no resource. */
export type Query = Exclude<EntryRequest, WriteRequest>;

export interface TransactionParts {
  db: Reader;
  committer: Committer;
  answer(reader: Reader, request: Query, call: Call): Promise<EntryResponse>;
}

export function isWrite(request: EntryRequest): request is WriteRequest {
  const { kind } = request;
  return kind === 'create' || kind === 'update' || kind === 'patch' || kind === 'delete';
}

/** All the writes, then the reads, which see them. A failure of either leaves nothing written. */
export async function transact(
  { db, committer, answer }: TransactionParts,
  { entries }: TransactionRequest,
  call: Call,
): Promise<BundleResponse> {
  const writes: WriteEntry[] = [];
  const queries: { entry: number; request: Query }[] = [];
  entries.forEach(({ fullUrl, request }, entry) => {
    if (isWrite(request)) writes.push({ entry, fullUrl, request });
    else queries.push({ entry, request });
  });

  const responses = new Array<EntryResponse>(entries.length);
  const answerAll = (reader: Reader): Promise<void> =>
    eachPaced(queries, async ({ entry, request }) => {
      responses[entry] = await answer(reader, request, call);
    });

  if (writes.length === 0) await answerAll(db);
  else {
    const written = await write(committer, writes, call, queries.length > 0 ? answerAll : undefined);
    for (const [entry, response] of written) responses[entry] = response;
  }
  return { kind: 'bundle', entries: responses };
}
