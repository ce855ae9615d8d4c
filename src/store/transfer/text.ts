/** Streams a file as text, however it was saved: gzipped, in UTF-16, with any line ends. */
import { isUtf8 } from 'node:buffer';
import { createReadStream } from 'node:fs';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { detectEncoding, type Encoding, TextError } from '../../text/decode.ts';

/** Stands for bytes that are not text, so that only their record is refused. JSON never holds it unescaped. */
export const NOT_TEXT = '\0';

type Bytes = AsyncIterable<Buffer>;

/** Yields the text in pieces, with `\n` for every line end. `onRead` hears of the bytes taken from the disk. */
export async function* readText(
  path: string,
  onRead: (bytes: number) => void,
  chunkSize = 1 << 16,
): AsyncGenerator<string> {
  let { head, all } = await peek(readBytes(path, onRead, chunkSize));
  if (head[0] === 0x1f && head[1] === 0x8b) {
    ({ head, all } = await peek(pipeline(all, createGunzip({ chunkSize }), () => {})));
  }
  if (head.toString('latin1', 0, 4) === 'PK\x03\x04') throw new TextError('it is a zip archive; unpack it first');
  const encoding = detectEncoding(head);
  let rest: Buffer = Buffer.alloc(0);
  let afterReturn = false;
  for await (const chunk of all) {
    const bytes = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk;
    const whole = lengthOfWholeCharacters(bytes, encoding);
    rest = bytes.subarray(whole);
    const decoded = decode(bytes.subarray(0, whole), encoding);
    const text: string = afterReturn && decoded.startsWith('\n') ? decoded.slice(1) : decoded;
    afterReturn = text.endsWith('\r');
    yield text.includes('\r') ? text.replace(/\r\n?/g, '\n') : text;
  }
  if (rest.length > 0) yield NOT_TEXT;
}

async function* readBytes(path: string, onRead: (bytes: number) => void, highWaterMark: number): Bytes {
  for await (const chunk of createReadStream(path, { highWaterMark })) {
    onRead(chunk.length);
    yield chunk;
  }
}

/** The first chunk of a stream, and the stream with that chunk still in it. */
async function peek(bytes: Bytes): Promise<{ head: Buffer; all: Bytes }> {
  const iterator = bytes[Symbol.asyncIterator]();
  const first = await iterator.next();
  async function* all(): Bytes {
    try {
      for (let next = first; !next.done; next = await iterator.next()) yield next.value;
    } finally {
      await iterator.return?.();
    }
  }
  return { head: first.value ?? Buffer.alloc(0), all: all() };
}

/** A chunk may end in the middle of a character. */
function lengthOfWholeCharacters(bytes: Buffer, encoding: Encoding): number {
  if (encoding !== 'utf-8') {
    const even = bytes.length & ~1;
    const isHighSurrogate = ((bytes[even - (encoding === 'utf-16le' ? 1 : 2)] ?? 0) & 0xfc) === 0xd8;
    return isHighSurrogate ? even - 2 : even;
  }
  for (let back = 1; back <= 3; back++) {
    const byte = bytes[bytes.length - back] ?? 0;
    if (byte < 0x80) break;
    if (byte >= 0xc0) return back < (byte >= 0xf0 ? 4 : byte >= 0xe0 ? 3 : 2) ? bytes.length - back : bytes.length;
  }
  return bytes.length;
}

function decode(bytes: Buffer, encoding: Encoding): string {
  if (encoding !== 'utf-8') {
    const littleEndian = encoding === 'utf-16le' ? bytes : Buffer.from(bytes).swap16();
    return littleEndian.toString('utf16le').replace(/\p{Surrogate}/gu, NOT_TEXT);
  }
  if (isUtf8(bytes)) return bytes.toString();
  // Line by line, since a replacement character on a sound line is the user's own.
  const lines = bytes.toString('latin1').split(/(?<=[\r\n])/);
  const decodeLine = (line: Buffer) =>
    isUtf8(line) ? line.toString() : line.toString().replaceAll('\uFFFD', NOT_TEXT);
  return lines.map((line) => decodeLine(Buffer.from(line, 'latin1'))).join('');
}
