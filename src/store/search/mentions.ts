/**
 * What resources refer to in any element. The index has only the references that a search parameter reads, so this
 * reads their texts. A version never changes, so each page of a long record need not read them again.
 */
import { LRUCache } from 'lru-cache';
import { type Attached, attachedBy } from '../../fhir/attachments.ts';
import { namedIn } from '../../fhir/record.ts';
import type { Resource } from '../../fhir/resource.ts';
import { siteOf } from '../../fhir/site.ts';
import { fitting, type Sized, withTexts } from '../texts.ts';
import type { SearchContext } from './context.ts';
import type { Label } from './query.ts';

export type Listed = Label & { size: number };

export interface Mentions {
  /** Each is `Type/id`. */
  named: readonly string[];
  attached: readonly Attached[];
  /** Of a Binary: all of it but its data. */
  label?: Resource;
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

function mentionsIn(type: string, json: string, baseUrl: string): Mentions {
  if (type === 'Binary') return { named: [], attached: [], label: { ...JSON.parse(json), data: undefined } };
  return {
    // A Provenance comes by its targets alone. One that is only referred to may be in anybody's record.
    named: namedIn(json, baseUrl)
      .filter((each) => each.type !== 'Provenance')
      .map((each) => `${each.type}/${each.id}`),
    attached: attachedBy(json, baseUrl),
  };
}

/** In no order. A Bundle has none, since its references resolve within it. */
export async function readMentions(context: SearchContext, rows: readonly Listed[]): Promise<Mentions[]> {
  const { reader, baseUrl } = context;
  const cache = cacheOf(context);
  const bases = `${baseUrl} ${siteOf(baseUrl).bases.length}`;
  const nameOf = ({ key, version, updated }: Listed) => `${key} ${version} ${updated} ${bases}`;
  const found: Mentions[] = [];
  let unread: (Listed & Sized)[] = [];
  for (const row of rows.filter(({ type }) => type !== 'Bundle')) {
    const known = cache?.get(nameOf(row));
    if (known === undefined) unread.push({ json: null, ...row });
    else found.push(JSON.parse(known));
  }
  while (unread.length > 0) {
    const batch = fitting(unread, unread.length, BATCH_BYTES);
    unread = unread.slice(batch.length);
    for (const row of await withTexts(reader, batch)) {
      const text = JSON.stringify(mentionsIn(row.type, row.json ?? '{}', baseUrl));
      cache?.set(nameOf(row), text);
      found.push(JSON.parse(text));
    }
  }
  return found;
}
