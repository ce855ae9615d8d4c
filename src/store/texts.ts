/**
 * Reads many versions within a budget of bytes. A first statement gives the size of each, which both engines know
 * without reading the text, and the text of the small ones. A second fetches the large ones that were kept, if any.
 */
import type { Database, Engine, Reader } from '../db/database.ts';
import type { Memory } from '../fhir/backend.ts';

/** A version as the first statement gives it. */
export interface Sized<Text = string> {
  key: number;
  version: number;
  /** In bytes. Null for a deletion. */
  size: number | null;
  /** Null for a deletion, and for a text that was left in the database. */
  json: Text | null;
}

/** The `size` and `json` of a first statement. Its one placeholder takes `shareOf`. */
export const sizedText = (column = 'json'): string =>
  `octet_length(${column}) as size, case when octet_length(${column}) <= ? then ${column} end as json`;

/** The largest text that comes with the first statement, so that even `limit` of them are within `bytes`. */
export const shareOf = (bytes: number, limit: number): number => Math.min(Math.floor(bytes / limit), 2 ** 31 - 1);

/** The first rows, up to `count`, that fit in `bytes`. One always does, so no setting puts a resource out of reach. */
export function fitting<Row extends Pick<Sized, 'size'>>(rows: readonly Row[], count: number, bytes: number): Row[] {
  let held = 0;
  const over = rows.findIndex(({ size }, at) => {
    held += size ?? 0;
    return at === count || (at > 0 && held > bytes);
  });
  return rows.slice(0, over < 0 ? rows.length : over);
}

const textIn = (table: string): string => `(select json from ${table} t where t.key = w.key and t.version = w.version)`;

/** Both tables are read in one statement, so that a version which was replaced meanwhile is still found. */
const TEXT = `coalesce(${textIn('resource')}, ${textIn('resource_history')})`;

const WANTED: Record<Engine, string> = {
  sqlite: 'select key as place, value ->> 0 as key, value ->> 1 as version from json_each(?)',
  postgres: `select place - 1 as place, cast(pair ->> 0 as bigint) as key, cast(pair ->> 1 as bigint) as version
    from json_array_elements(cast(? as json)) with ordinality as pairs (pair, place)`,
};

/** The driver for PostgreSQL decodes every value, so there the text still comes as a string. */
export const asBytes = (engine: Engine, text: string): string => (engine === 'sqlite' ? `cast(${text} as blob)` : text);

/** What `asBytes` selected. Bytes from another thread are no Buffer yet. */
export const bufferOf = (text: string | Uint8Array): Buffer =>
  typeof text === 'string' ? Buffer.from(text) : Buffer.from(text.buffer, text.byteOffset, text.length);

type Named = Pick<Sized, 'key' | 'version'>;

function selectWanted<Row>(reader: Reader | Database, columns: string, versions: readonly Named[]): Promise<Row[]> {
  const sql = `select ${columns} from (${WANTED[reader.engine]}) w`;
  const params = [JSON.stringify(versions.map(({ key, version }) => [key, version]))];
  return 'allOfPage' in reader ? reader.allOfPage<Row>(sql, params) : reader.all<Row>(sql, params);
}

/** The texts of these versions, one on each line and in no order. Stored JSON has no line breaks. */
export async function readLines(reader: Reader | Database, versions: readonly Named[]): Promise<string> {
  const [row] = await selectWanted<{ lines: string | null }>(reader, `string_agg(${TEXT}, '\n') as lines`, versions);
  return row?.lines ?? '';
}

const lacksText = ({ size, json }: Sized<unknown>): boolean => json === null && size !== null;

async function fillIn<Text, Row extends Sized<Text>>(
  reader: Reader | Database,
  rows: Row[],
  memory: Memory | undefined,
  column: string,
  convert: (value: string | Uint8Array) => Text,
): Promise<Row[]> {
  const large = rows.filter(lacksText);
  if (large.length === 0) return rows;
  memory?.count(large.reduce((sum, { size }) => sum + (size ?? 0), 0));
  type Found = { place: number; json: string | Uint8Array | null };
  const texts = await selectWanted<Found>(reader, `w.place, ${column} as json`, large);
  for (const { place, json } of texts) (large[place] as Sized<Text>).json = json === null ? null : convert(json);
  return rows.filter((row) => !lacksText(row));
}

/** Fills in the texts that were left in the database. A version that is no longer stored at all is dropped. */
export const withTexts = <Row extends Sized>(reader: Reader | Database, rows: Row[]): Promise<Row[]> =>
  fillIn(reader, rows, undefined, TEXT, String);

/** The same for a page that is to be sent, whose large texts are counted before they are read. */
export const withBytes = <Row extends Sized<Buffer>>(
  reader: Reader | Database,
  rows: Row[],
  memory: Memory | undefined,
): Promise<Row[]> => fillIn(reader, rows, memory, asBytes(reader.engine, TEXT), bufferOf);
