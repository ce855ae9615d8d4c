/** Turns the conditional and `urn:uuid` references of imported resources into literal ones. */
import { LRUCache } from 'lru-cache';
import { absoluteReference, isConditionalReference, readConditional, rewriteLinks } from '../../fhir/links.ts';
import { parseQuery } from '../../fhir/query.ts';
import type { Resource } from '../../fhir/resource.ts';
import { parseCondition } from '../../fhir/search/parse.ts';
import type { SearchOptions } from '../../fhir/search/search.ts';
import { type Lookup, URN_UUID } from './lookup.ts';

export interface Unresolved {
  reference: string;
  matches: number;
}

/** `loaded`: among what is loaded so far. `everywhere`: at the end, also in earlier imports and in waiting records. */
export type Reach = 'loaded' | 'everywhere';

/** The names that the records of one group have for one another, and the `Type/id` of each. */
export type LocalNames = ReadonlyMap<string, string>;

export class References {
  readonly #lookup: Lookup;
  readonly #options: SearchOptions;
  /** By folder and reference. Most references repeat, and a hit needs no `await`. */
  readonly #resolved = new LRUCache<string, string>({ max: 20_000 });

  constructor(lookup: Lookup, options: SearchOptions) {
    this.#lookup = lookup;
    this.#options = options;
  }

  /** Rewrites what is known without a search, and gives the references that are left. */
  rewriteKnown(resource: Resource, folder: number, names?: LocalNames, fullUrl?: string): string[] {
    const left: string[] = [];
    rewriteLinks(resource, (link, kind) => {
      const local = names && (kind === 'uri' ? uriIn(names, link) : referenceIn(names, link, fullUrl));
      if (local !== undefined || kind !== 'reference') return local;
      const isUuid = link.startsWith(URN_UUID);
      if (!isUuid && !isConditionalReference(link)) return undefined;
      const target = isUuid ? this.#lookup.findUuid(link) : this.#resolved.get(`${folder} ${link}`);
      if (target === undefined) left.push(link);
      return target;
    });
    return left;
  }

  /** Searches for the references that `rewriteKnown` left, and rewrites those that have one match. */
  async resolve(resource: Resource, folder: number, left: readonly string[], reach: Reach): Promise<Unresolved[]> {
    const targets = new Map<string, string>();
    const unresolved: Unresolved[] = [];
    for (const reference of new Set(left)) {
      const found = await this.#find(reference, folder, reach);
      if (found[0] !== undefined && found.length === 1) targets.set(reference, found[0]);
      else unresolved.push({ reference, matches: found.length });
    }
    if (targets.size > 0)
      rewriteLinks(resource, (link, kind) => (kind === 'reference' ? targets.get(link) : undefined));
    return unresolved;
  }

  async #find(reference: string, folder: number, reach: Reach): Promise<string[]> {
    const { type, query = '' } = readConditional(reference) ?? {};
    if (type === undefined) {
      const stored = reach === 'everywhere' ? await this.#lookup.findStoredUuid(reference) : undefined;
      return stored === undefined ? [] : [stored];
    }
    const condition = parseCondition(type, parseQuery(query), this.#options);
    let ids = await this.#lookup.find(type, condition, folder);
    if (ids.length === 0 && reach === 'everywhere') ids = this.#lookup.findWaiting(type, condition);
    if (ids.length === 1) this.#resolved.set(`${folder} ${reference}`, `${type}/${ids[0]}`);
    return ids.map((id) => `${type}/${id}`);
  }
}

/** A versioned reference stays versioned, and one to a contained resource keeps its fragment. */
function referenceIn(names: LocalNames, link: string, fullUrl: string | undefined): string | undefined {
  const exact = names.get(absoluteReference(link, fullUrl));
  if (exact !== undefined) return exact;
  const cut = link.search(/\/_history\/|#/);
  const target = cut > 0 ? names.get(absoluteReference(link.slice(0, cut), fullUrl)) : undefined;
  return target && target + link.slice(cut);
}

/** A URL that already ends in its resource's id, as a canonical one does, keeps its meaning. */
function uriIn(names: LocalNames, link: string): string | undefined {
  const target = names.get(link);
  return target === undefined || link.endsWith(target) ? undefined : target;
}
