/**
 * What resources refer to in any element. The index has only the references that a search parameter reads, so this
 * reads their texts. A version never changes, so each page of a long record need not read them again.
 */
import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { type Attached, attachedBy } from '../../fhir/attachments.ts';
import { namedIn } from '../../fhir/record.ts';
import type { Resource } from '../../fhir/resource.ts';
import { siteOf } from '../../fhir/site.ts';
import { fitting, readLines } from '../texts.ts';
import type { SearchContext } from './context.ts';
import type { Label } from './query.ts';

export type Listed = Label & { size: number };

export interface Mentions {
  /** Each is `Type/id`. */
  named: readonly string[];
  attached: readonly Attached[];
}

const CACHE_BYTES = 8 * 2 ** 20;
/** So much text is held at once, or one resource of any size. */
const BATCH_BYTES = 2 ** 21;

/** Kept as JSON, since a slice of a resource's text would keep all of that text alive. */
const caches = new WeakMap<object, LRUCache<string, string>>();

function cacheOf({ reader }: SearchContext): LRUCache<string, string> | undefined {
  // A transaction's versions may yet be rolled back.
  if (!('allSlow' in reader)) return undefined;
  const cache =
    caches.get(reader) ?? new LRUCache({ maxSize: CACHE_BYTES, sizeCalculation: ({ length }) => length + 200 });
  caches.set(reader, cache);
  return cache;
}

/** What `read` makes of each batch of the versions, whose texts it gets as one line each. */
async function eachBatch<Result>(
  context: SearchContext,
  rows: readonly Listed[],
  read: (lines: string, baseUrl: string) => Result,
): Promise<Result[]> {
  const { reader, baseUrl } = context;
  const cache = cacheOf(context);
  const results: Result[] = [];
  for (let unread = rows; unread.length > 0; ) {
    const batch = fitting(unread, unread.length, BATCH_BYTES);
    unread = unread.slice(batch.length);
    const versions = batch.map(({ key, version, updated }) => `${key} ${version} ${updated}`);
    const name = createHash('sha256')
      .update(`${baseUrl} ${siteOf(baseUrl).bases.length} ${versions}`)
      .digest('base64');
    const text = cache?.get(name) ?? JSON.stringify(read(await readLines(reader, batch), baseUrl));
    cache?.set(name, text);
    results.push(JSON.parse(text));
  }
  return results;
}

function mentionsIn(lines: string, baseUrl: string): Mentions {
  // A Provenance comes by its targets alone. One that is only referred to may be in anybody's record.
  const named = namedIn(lines, baseUrl).filter(({ type }) => type !== 'Provenance');
  const holders = named.some(({ type }) => type === 'Binary') ? lines.split('\n') : [];
  return {
    named: named.map(({ type, id }) => `${type}/${id}`),
    attached: holders.flatMap((json) => attachedBy(json, baseUrl)),
  };
}

/** A Bundle has none, since its references resolve within it. */
export function readMentions(context: SearchContext, rows: readonly Listed[]): Promise<Mentions[]> {
  const holders = rows.filter(({ type }) => type !== 'Bundle' && type !== 'Binary');
  return eachBatch(context, holders, mentionsIn);
}

const labelsIn = (lines: string): Resource[] =>
  lines.split('\n').flatMap((json) => (json ? { ...JSON.parse(json), data: undefined } : []));

/** All of each Binary but its data. */
export const readLabels = async (context: SearchContext, binaries: readonly Listed[]): Promise<Resource[]> =>
  (await eachBatch(context, binaries, labelsIn)).flat();
