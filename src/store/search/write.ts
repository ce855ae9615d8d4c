/** The index rows of resources. */

import type { SqlValue, Write } from '../../db/database.ts';
import type { Resource } from '../../fhir/resource.ts';
import { customOf } from '../../fhir/search/custom.ts';
import type { Field } from '../../fhir/search/field.ts';
import { fieldsOf, mainDateOf } from '../../fhir/search/parameters.ts';
import type { Link, Sink, Span, Term, Value } from '../../fhir/search/values.ts';
import { COLUMNS, NO_DATE, signatureOf, type Table } from './tables.ts';

/** The keys that each resource has for the resources inside it. */
const INSIDE_KEYS = 65_536;

/** The key of the stored resource that holds the contained one with this key. */
export const containerOf = (inside: number): number => Math.floor(-inside / INSIDE_KEYS);

const TABLES = Object.keys(COLUMNS) as Table[];
const LINK_WIDTH = Object.keys(COLUMNS.search_link).length;

/** Collects rows as the fields of one resource after another are read. */
export class IndexRows implements Sink {
  readonly #values: Record<Table, SqlValue[]> = { search_term: [], search_link: [], search_span: [] };
  readonly baseUrl: string;
  container: Resource = { resourceType: '' };
  item = 0;

  /** The container and each resource inside it that a link has reached, with their keys. */
  readonly #keys = new Map<Resource, number>();
  #containerKey = 0;
  #key = 0;
  #seq = 0;
  #field: Pick<Field, 'id' | 'kind'> = { id: 0, kind: 'token' };
  #isMainDate = false;
  #date = NO_DATE;
  #signature = 0;

  constructor(baseUrl: string) {
    this.baseUrl = baseUrl;
  }

  addResource(key: number, resource: Resource): void {
    this.container = resource;
    this.#containerKey = key;
    this.#keys.clear();
    this.#keys.set(resource, key);
    // The map grows while it is read, as links reach further resources.
    for (const [each, eachKey] of this.#keys) this.#read(eachKey, each);
  }

  /** `_id` and `_lastUpdated` have no rows: they are read from the `resource` table. */
  writes(): Write[] {
    const inserts = TABLES.map((table) => ({ table, columns: COLUMNS[table], values: this.#values[table] }));
    return inserts.filter(({ values }) => values.length > 0);
  }

  add(value: Value): void {
    const { id, kind } = this.#field;
    if (kind === 'reference') this.#addLink(id, value as Link);
    else if ('low' in value) this.#addSpan(id, value);
    else this.#addTerm(id, value as Term);
  }

  #read(key: number, resource: Resource): void {
    const links = this.#values.search_link;
    const firstLink = links.length;
    const dates = mainDateOf(resource.resourceType)?.sources ?? [];
    this.#key = key;
    this.#seq = 0;
    this.#date = NO_DATE;
    this.#signature = 0;
    const builtIn = fieldsOf(resource.resourceType);
    const custom = customOf(resource.resourceType, this.baseUrl).fields;
    for (const field of custom.length > 0 ? [...builtIn, ...custom] : builtIn) {
      this.#field = field;
      this.#isMainDate = field.kind === 'date' && dates.some((source) => source.field === field);
      field.read(resource, this);
    }
    for (let end = firstLink + LINK_WIDTH; end <= links.length; end += LINK_WIDTH) {
      links[end - 2] = this.#date;
      links[end - 1] = this.#signature;
    }
  }

  #addTerm(field: number, { value, system, exact, label }: Term): void {
    if (this.#field.kind === 'token') this.#signature |= signatureOf(value);
    this.#values.search_term.push(this.#key, this.#seq++, field, this.item, value, system, exact, label);
  }

  #addSpan(field: number, { low, high, system, code, unit }: Span): void {
    if (this.#isMainDate) this.#date = Math.max(this.#date, low);
    this.#values.search_span.push(this.#key, this.#seq++, field, this.item, low, high, system, code, unit);
  }

  #addLink(field: number, { value, type, version, inside }: Link): void {
    const insideKey = inside ? this.#keyOf(inside) : null;
    this.#values.search_link.push(this.#key, this.#seq++, field, this.item, value, type, version, insideKey, 0, 0);
  }

  #keyOf(inside: Resource): number | null {
    const { size } = this.#keys;
    if (size < INSIDE_KEYS && !this.#keys.has(inside))
      this.#keys.set(inside, -(this.#containerKey * INSIDE_KEYS + size));
    return this.#keys.get(inside) ?? null;
  }
}

/** The index rows of these resources. */
export function indexWrites(resources: readonly { key: number; resource: Resource }[], baseUrl: string): Write[] {
  const rows = new IndexRows(baseUrl);
  for (const { key, resource } of resources) rows.addResource(key, resource);
  return rows.writes();
}

/** Removes the index rows of these resources: on delete, and on update before `indexWrites`. */
export function unindexWrites(keys: readonly number[]): Write[] {
  return TABLES.flatMap((table) =>
    keys.map((key) => ({
      sql: `delete from ${table} where key = ? or key between ? and ?`,
      params: [key, 1 - (key + 1) * INSIDE_KEYS, -key * INSIDE_KEYS],
    })),
  );
}
