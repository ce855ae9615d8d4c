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

/**
 * One array in the binary form of PostgreSQL's `array_recv`. The text form escapes every quote of a resource's JSON,
 * which for a large transaction stalls other requests.
 */
export function binaryArray(type: ColumnType, values: readonly SqlValue[]): Buffer {
  const isNumeric = type === 'integer' || type === 'real';
  const sizeOf = (value: SqlValue): number => {
    if (value === null) return 0;
    return isNumeric ? 8 : Buffer.byteLength(value instanceof Uint8Array ? value : String(value));
  };
  const bytes = Buffer.alloc(values.reduce<number>((size, value) => size + LENGTH_BYTES + sizeOf(value), HEADER_BYTES));
  let at = 0;
  // Dimensions, whether nulls may occur, the element type, the length and the first index.
  for (const field of [1, 1, ELEMENT_TYPES[type].oid, values.length, 1]) at = bytes.writeInt32BE(field, at);
  for (const value of values) {
    const length = value === null ? -1 : writeElement(bytes, at + LENGTH_BYTES, type, value);
    at = bytes.writeInt32BE(length, at) + Math.max(length, 0);
  }
  return bytes;
}

/** Gives the number of bytes written. */
function writeElement(bytes: Buffer, at: number, type: ColumnType, value: NonNullable<SqlValue>): number {
  if (value instanceof Uint8Array) {
    bytes.set(value, at);
    return value.length;
  }
  if (type === 'integer') return bytes.writeBigInt64BE(BigInt(value), at) - at;
  if (type === 'real') return bytes.writeDoubleBE(Number(value), at) - at;
  return bytes.write(String(value), at);
}
