/** Finds what a condition or a `urn:uuid` means, among what is stored and what this import has read. */
import { LRUCache } from 'lru-cache';
import { RESOURCE_TYPES } from '../../fhir/definitions.ts';
import { parseJson } from '../../fhir/json.ts';
import type { Resource } from '../../fhir/resource.ts';
import { matches } from '../../fhir/search/match.ts';
import type { Search } from '../../fhir/search/search.ts';
import { findMatches, type SearchContext } from '../search/index.ts';
import { describe } from '../write/conditions.ts';
import type { Ledger } from './ledger.ts';
import type { Sink } from './sink.ts';

const MOST_MATCHES = 20;
/** Past this many waiting records of a type, they are missing something else, not waiting for one another. */
const MOST_IN_A_CYCLE = 200;

const TYPES_WITH_ID = `select type from resource
  where type in (${RESOURCE_TYPES.map((type) => `'${type}'`).join(', ')}) and id = ? and json is not null`;

export class Lookup {
  readonly #context: SearchContext;
  readonly #ledger: Ledger;
  readonly #sink: Sink;
  /** One match is kept for good. None, or several, holds only until more of the type is added. */
  readonly #found = new LRUCache<string, { ids: string[]; added: number }>({ max: 20_000 });

  constructor(context: SearchContext, ledger: Ledger, sink: Sink) {
    this.#context = context;
    this.#ledger = ledger;
    this.#sink = sink;
  }

  /**
   * The ids that match. Data sets reuse identifiers, as Synthea does its NPIs, so of several matches the ones meant
   * are the record itself from an earlier run, or else those from its folder, or else those from this import.
   */
  async find(type: string, condition: Search, folder: number, ownId?: string): Promise<string[]> {
    const key = `${folder} ${describe(type, condition)}`;
    const known = this.#found.get(key);
    if (known && (known.ids.length === 1 || known.added === this.#sink.countOf(type))) return known.ids;
    await this.#sink.settle(type);
    const all = (await findMatches(this.#context, condition, undefined, MOST_MATCHES)).map(({ id }) => id);
    const seen = (id: string) => this.#ledger.seen(id).find((record) => record.type === type);
    const preferred = () => [
      all.filter((id) => id === ownId),
      all.filter((id) => seen(id)?.folder === folder),
      all.filter(seen),
    ];
    const ids = (all.length > 1 && preferred().find((some) => some.length > 0)) || all;
    this.#found.set(key, { ids, added: this.#sink.countOf(type) });
    return ids;
  }

  /** The condition now means this resource, though it may not be stored yet. */
  remember(type: string, condition: Search, folder: number, id: string): void {
    this.#found.set(`${folder} ${describe(type, condition)}`, { ids: [id], added: 0 });
  }

  /** For records that refer to one another by condition, none of which can be stored first. */
  findWaiting(type: string, { criteria }: Search): string[] {
    const waiting = this.#ledger.waitingOfType(type, MOST_IN_A_CYCLE).map((json) => parseJson(json) as Resource);
    return waiting.filter((resource) => matches(resource, criteria)).map(({ id = '' }) => id);
  }

  /** The `Type/id` of the record that has the UUID as its `fullUrl` or as its id. */
  findUuid(urn: string): string | undefined {
    return this.#ledger.alias(urn) ?? onlyIdentity(this.#ledger.seen(idOfUrn(urn)), urn);
  }

  /** The same, among what earlier imports stored. */
  async findStoredUuid(urn: string): Promise<string | undefined> {
    return onlyIdentity(await this.#context.reader.all<{ type: string }>(TYPES_WITH_ID, [idOfUrn(urn)]), urn);
  }
}

export const URN_UUID = 'urn:uuid:';

const idOfUrn = (urn: string): string => urn.slice(URN_UUID.length);

function onlyIdentity([first, second]: { type: string }[], urn: string): string | undefined {
  return first && !second ? `${first.type}/${idOfUrn(urn)}` : undefined;
}
