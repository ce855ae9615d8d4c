import { type Reader, timedOut } from '../db/database.ts';
import type { Call } from '../fhir/backend.ts';
import { eachPaced } from '../fhir/entries.ts';
import type { EntryRequest, TransactionRequest, WriteRequest } from '../fhir/request.ts';
import type { BundleResponse, EntryResponse } from '../fhir/response.ts';
import { createBudget, sizeOf } from './budget.ts';
import type { StoreSettings } from './types.ts';
import type { Committer } from './write/committer.ts';
import type { WriteEntry } from './write/step.ts';
import { write } from './write/write.ts';

/** A request that changes no resource. */
export type Query = Exclude<EntryRequest, WriteRequest>;

export interface TransactionParts {
  db: Reader;
  committer: Committer;
  config: () => StoreSettings;
  answer(reader: Reader, request: Query, call: Call): Promise<EntryResponse>;
}

export function isWrite(request: EntryRequest): request is WriteRequest {
  const { kind } = request;
  return kind === 'create' || kind === 'update' || kind === 'patch' || kind === 'delete';
}

/** All the writes, then the reads, which see them. A failure of either leaves nothing written. */
export async function transact(
  { db, committer, config, answer }: TransactionParts,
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
  function answerAll(reader: Reader): Promise<void> {
    const settings = config();
    const spend = createBudget(settings);
    // They may be holding up other writers, so together they get the time of one search.
    const deadline = performance.now() + settings['limits.search_seconds'] * 1000;
    return eachPaced(queries, async ({ entry, request }) => {
      if (performance.now() > deadline) throw timedOut(settings['limits.search_seconds'] * 1000);
      const response = await answer(reader, request, call);
      spend(sizeOf(response));
      responses[entry] = response;
    });
  }

  if (writes.length === 0) await answerAll(db);
  else {
    const written = await write(committer, writes, call, queries.length > 0 ? answerAll : undefined);
    for (const [entry, response] of written) responses[entry] = response;
  }
  return { kind: 'bundle', entries: responses };
}
