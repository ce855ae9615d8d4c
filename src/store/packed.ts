/**
 * Reads a page as a single row: the labels of its versions in one value, and their texts end to end in another.
 * The texts then reach the socket as bytes, and neither the driver nor a thread handles a value for each column.
 */
import type { Engine, Statement } from '../db/database.ts';
import { asBytes, bufferOf, type Sized } from './texts.ts';

/** What a column of a page holds. A `word` is text that needs no escaping in JSON, such as a type or an id. */
type Holds = 'word' | 'text' | 'integer' | 'real';

/** A version with its text as bytes. */
export interface PackedRow extends Sized<Buffer> {
  type: string;
  id: string;
  updated: number;
  /** The values of the further columns. */
  more: readonly (string | number)[];
}

/** The row that a `packed` statement gives. Both are null for an empty page. */
export interface Pack {
  labels: string | null;
  texts: string | Uint8Array | null;
}

/** A further column, by its name. */
export type Column = readonly [name: string, holds: Holds];

const LABEL = `key, ',"', type, '","', id, '",', version, ',', updated, ',', coalesce(size, 0)`;
const LABEL_VALUES = 6;
const NO_MORE: PackedRow['more'] = [];

function asJson(engine: Engine, [name, holds]: Column): string {
  if (holds === 'word') return `'"', ${name}, '"'`;
  if (engine === 'postgres') return `to_json(${name})`;
  // Unlike a cast, `quote` gives every digit of a real number.
  return holds === 'text' ? `json_quote(${name})` : `quote(${name})`;
}

/** `page` selects the columns of a `PackedRow` and `more`. It has a limit, which makes both engines keep its order. */
export function packed(engine: Engine, page: Statement, more: readonly Column[]): Statement {
  const values = more.map((column) => `, ',', ${asJson(engine, column)}`).join('');
  const labels = `string_agg(concat(${LABEL}${values}), ',')`;
  const texts = asBytes(engine, "string_agg(json, '')");
  return { sql: `select ${labels} as labels, ${texts} as texts from (${page.sql}) page`, params: page.params };
}

/** The rows of a page with `more` further columns. Texts of over `share` bytes were left in the database. */
export function unpack(pack: Pack | undefined, more: number, share: number): PackedRow[] {
  const values: (string | number)[] = JSON.parse(`[${pack?.labels ?? ''}]`);
  const texts = bufferOf(pack?.texts ?? '');
  const rows: PackedRow[] = [];
  let end = 0;
  for (let at = 0; at < values.length; at += LABEL_VALUES + more) {
    const size = values[at + 5] as number;
    const start = end;
    if (size <= share) end += size;
    rows.push({
      key: values[at] as number,
      type: values[at + 1] as string,
      id: values[at + 2] as string,
      version: values[at + 3] as number,
      updated: values[at + 4] as number,
      size: size || null,
      json: end > start ? texts.subarray(start, end) : null,
      more: more > 0 ? values.slice(at + LABEL_VALUES, at + LABEL_VALUES + more) : NO_MORE,
    });
  }
  if (end !== texts.length) throw new Error(`A page has ${texts.length} bytes of text, and its labels count ${end}`);
  return rows;
}
