/** The one place where users' bytes become text, so that a file reads the same however it was saved. */
import { isAscii, isUtf8 } from 'node:buffer';

export type Encoding = 'utf-8' | 'utf-16le' | 'utf-16be';

/** Bytes that are not valid text. The message names the cause. */
export class TextError extends Error {
  readonly code = 'ERR_INVALID_TEXT';
}

/**
 * Tells the encoding from the first four bytes: by a byte-order mark, or by the zero byte
 * that UTF-16 puts beside an ASCII first character.
 */
export function detectEncoding(head: Uint8Array): Encoding {
  const [a, b, c, d] = head;
  if ((a === 0 && b === 0) || (c === 0 && d === 0)) {
    throw new TextError('the content is UTF-32 or binary; save it as UTF-8');
  }
  if ((a === 0xff && b === 0xfe) || b === 0) return 'utf-16le';
  if ((a === 0xfe && b === 0xff) || a === 0) return 'utf-16be';
  return 'utf-8';
}

/** Decodes UTF-8 or UTF-16 and drops a byte-order mark. It never guesses a legacy code page. */
export function decodeText(bytes: Uint8Array): string {
  const encoding = detectEncoding(bytes);
  // TextDecoder takes several times as long, and its strings are slower to parse.
  if (encoding === 'utf-8' && isUtf8(bytes)) {
    const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    const marked = bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf;
    return isAscii(bytes) ? buffer.toString('latin1') : buffer.toString('utf8', marked ? 3 : 0);
  }
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const lenient = new TextDecoder(encoding).decode(bytes);
    const line = lenient.slice(0, lenient.indexOf('\uFFFD')).split('\n').length;
    throw new TextError(`line ${line} is not valid ${encoding.toUpperCase()}; save the content as UTF-8`);
  }
}
