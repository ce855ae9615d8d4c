import type { BulkInsert, SqlValue, Statement, Write } from '../../db/database.ts';
import type { Call, Change } from '../../fhir/backend.ts';
import { eachPaced, pauseIfLarge } from '../../fhir/entries.ts';
import { stringifyJson } from '../../fhir/json.ts';
import type { Resource } from '../../fhir/resource.ts';
import type { Observer } from '../observer.ts';
import { contentOf, identityOf, type VersionRow } from '../rows.ts';
import { IndexRows, unindexWrites } from '../search/write.ts';
import type { Commit } from './commit-queue.ts';
import { withVersion } from './meta.ts';
import { nextVersion } from './step.ts';

const COLUMNS: BulkInsert['columns'] = {
  key: 'integer',
  type: 'text',
  id: 'text',
  version: 'integer',
  updated: 'integer',
  method: 'text',
  created: 'integer',
  json: 'text',
};
const HISTORY_COLUMNS: BulkInsert['columns'] = { ...COLUMNS, replaced: 'integer' };
const REPLACE = `on conflict (key) do update set version = excluded.version, updated = excluded.updated,
  method = excluded.method, created = excluded.created, json = excluded.json`;

/** Lists are joined with `concat` here, since `flat` is slow enough to show in a create. */
const NONE: readonly Statement[] = [];

/** How many resources share the bulk inserts of their index rows. A longer list would take long to grow. */
const INDEXED_TOGETHER = 2048;

/** A version to add: the resource that it belongs to, and its content unless it is a deletion. */
export interface Draft {
  type: string;
  id: string;
  method: VersionRow['method'];
  latest?: VersionRow;
  next?: Resource;
  /** Set when the id was made for this write, so that no other request can be writing it. */
  fresh: boolean;
}

export interface Staged {
  row: VersionRow;
  /** The content of `row`, with its id and meta. */
  resource?: Resource;
}

export interface StagingOptions {
  /** The first of the keys that this request may give to new resources. */
  firstKey: number;
  stamp: number;
  baseUrl: string;
  observer?: Observer;
  /** `SearchIndex.precondition`. */
  indexed?: Statement;
  call: Call;
}

/**
 * Collects the rows of one request. They need no lock: a new id that was taken meanwhile breaks a unique key, and so
 * does moving a version into the history when another write has already moved it.
 */
export class Staging {
  readonly changes: Change[] = [];
  /** Whether any version is a SearchParameter's. */
  changesParameters = false;
  readonly #options: StagingOptions;
  readonly #preconditions: Statement[];
  readonly #lastUpdated: string;
  readonly #inserted: SqlValue[] = [];
  readonly #replacing: SqlValue[] = [];
  readonly #replaced: SqlValue[] = [];
  readonly #unindexed: number[] = [];
  readonly #indexed: { key: number; resource: Resource }[] = [];
  readonly #identities: string[] = [];
  #nextKey: number;
  #size = 0;

  constructor(options: StagingOptions) {
    this.#options = options;
    this.#preconditions = NONE.concat(options.observer?.precondition?.() ?? [], options.indexed ?? []);
    this.#nextKey = options.firstKey;
    this.#lastUpdated = new Date(options.stamp).toISOString();
  }

  add(draft: Draft): Staged {
    const { type, id, method, latest, next } = draft;
    const { stamp } = this.#options;
    // A resource's versions stay in order even when a clock goes back, or another process's runs ahead.
    const updated = Math.max(stamp, latest?.updated ?? 0);
    const version = nextVersion(draft);
    const resource =
      next && withVersion(next, id, version, updated === stamp ? this.#lastUpdated : new Date(updated).toISOString());
    const key = latest?.key ?? this.#nextKey++;
    const json = resource ? stringifyJson(resource) : null;
    const row = { key, type, id, version, updated, method, created: latest?.json ? 0 : 1, json };

    appendRow(latest ? this.#replacing : this.#inserted, row);
    if (latest) appendRow(this.#replaced, latest).push(updated);
    if (latest?.json) this.#unindexed.push(key);
    if (resource) this.#indexed.push({ key, resource });
    if (type === 'SearchParameter') this.changesParameters = true;
    if (!draft.fresh) this.#identities.push(identityOf(draft));
    this.#size += (json?.length ?? 0) + (latest?.json?.length ?? 0);
    this.#observe(row, resource, latest);
    return { row, resource };
  }

  /** Everything to write, or nothing if no version was added. */
  async finish(): Promise<Commit | undefined> {
    if (this.#size === 0) return undefined;
    const { baseUrl, observer, stamp, call } = this.#options;
    const tables: BulkInsert[] = [
      { table: 'resource_history', columns: HISTORY_COLUMNS, values: this.#replaced },
      { table: 'resource', columns: COLUMNS, values: this.#replacing, onConflict: REPLACE },
      { table: 'resource', columns: COLUMNS, values: this.#inserted },
    ];
    let writes: Write[] = tables.filter(({ values }) => values.length > 0);
    if (this.#unindexed.length > 0) writes = writes.concat(unindexWrites(this.#unindexed));
    for (let start = 0; start < this.#indexed.length; start += INDEXED_TOGETHER) {
      const rows = new IndexRows(baseUrl);
      const together = this.#indexed.slice(start, start + INDEXED_TOGETHER);
      await eachPaced(together, ({ key, resource }) => rows.addResource(key, resource));
      writes = writes.concat(rows.writes());
    }
    await pauseIfLarge(this.#size);
    if (observer && this.changes.length > 0) writes = writes.concat(observer.writesFor(this.changes, call));
    return { writes, stamp, size: this.#size, identities: this.#identities, preconditions: this.#preconditions };
  }

  #observe(row: VersionRow, next: Resource | undefined, latest: VersionRow | undefined): void {
    const { type, id, created } = row;
    const { observer, call } = this.#options;
    const resource = observer?.wants(type) && (next ?? contentOf(latest));
    if (!resource) return;
    const event = !next ? 'delete' : created ? 'create' : 'update';
    const { version, json } = next ? row : (latest ?? row);
    const stored = json === null ? undefined : { version, json };
    const previous = (next && latest?.json) ?? undefined;
    this.changes.push({ event, type, id, resource, stored, previous, origin: call.origin });
  }
}

function appendRow(values: SqlValue[], row: VersionRow): SqlValue[] {
  values.push(row.key, row.type, row.id, row.version, row.updated, row.method, row.created, row.json);
  return values;
}
