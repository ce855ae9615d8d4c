import type { ColumnType, SqlValue } from '../database.ts';

/** The name and object id of the PostgreSQL type that carries each kind of column. */
export const ELEMENT_TYPES: Record<ColumnType, { name: string; oid: number }> = {
  integer: { name: 'bigint', oid: 20 },
  real: { name: 'double precision', oid: 701 },
  text: { name: 'text', oid: 25 },
  blob: { name: 'bytea', oid: 17 },
};

const HEADER_BYTES = 20;
const LENGTH_BYTES = 4;

/** PostgreSQL's text cannot hold U+0000. JSON text has it escaped, so this touches only lookups and index values. */
export function storable(value: SqlValue): SqlValue {
  return typeof value === 'string' && value.includes('\0') ? value.replaceAll('\0', '\uFFFD') : value;
}

/** Up to this length, copying ASCII here is quicker than a call of the native encoder. */
const SHORT_TEXT = 64;
const TWO_TO_32 = 2 ** 32;

/**
 * One column of flat rows, `width` values to a row, as an array in the binary form of PostgreSQL's `array_recv`.
 * The text form escapes every quote of a resource's JSON, which for a large transaction stalls other requests.
 */
export function binaryColumn(type: ColumnType, rows: readonly SqlValue[], column: number, width: number): Buffer {
  const isNumeric = type === 'integer' || type === 'real';
  let room = HEADER_BYTES;
  for (let index = column; index < rows.length; index += width) {
    room += LENGTH_BYTES + (isNumeric ? 8 : mostBytesOf(rows[index] ?? null));
  }
  const bytes = Buffer.alloc(room);
  const view = new DataView(bytes.buffer, bytes.byteOffset, room);
  let at = 0;
  // Dimensions, whether nulls may occur, the element type, the length and the first index.
  for (const field of [1, 1, ELEMENT_TYPES[type].oid, rows.length / width, 1]) at = bytes.writeInt32BE(field, at);
  for (let index = column; index < rows.length; index += width) {
    const value = rows[index] ?? null;
    const start = at + LENGTH_BYTES;
    let length = -1;
    if (value !== null) length = isNumeric ? writeNumber(view, start, type, Number(value)) : write(bytes, start, value);
    view.setInt32(at, length);
    at = start + Math.max(length, 0);
  }
  return bytes.subarray(0, at);
}

/** A UTF-16 unit takes at most three bytes, and so does the stand-in of U+0000. */
function mostBytesOf(value: SqlValue): number {
  if (value === null) return 0;
  if (value instanceof Uint8Array) return value.length;
  const text = String(value);
  return text.length <= SHORT_TEXT ? 3 * text.length : Buffer.byteLength(storable(text) as string);
}

function writeNumber(view: DataView, at: number, type: ColumnType, value: number): number {
  if (type === 'real') view.setFloat64(at, value);
  else if (Number.isSafeInteger(value)) {
    view.setInt32(at, Math.floor(value / TWO_TO_32));
    view.setUint32(at + 4, value >>> 0);
  } else view.setBigInt64(at, BigInt(value));
  return 8;
}

/** Gives the number of bytes written. */
function write(bytes: Buffer, at: number, value: NonNullable<SqlValue>): number {
  if (value instanceof Uint8Array) {
    bytes.set(value, at);
    return value.length;
  }
  const text = String(value);
  let copied = 0;
  while (text.length <= SHORT_TEXT && copied < text.length) {
    const code = text.charCodeAt(copied);
    if (code === 0 || code > 0x7f) break;
    bytes[at + copied++] = code;
  }
  return copied === text.length ? copied : bytes.write(storable(text) as string, at);
}
