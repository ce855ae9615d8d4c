import type { IncomingMessage } from 'node:http';
import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import type { Config } from '../config/schema.ts';
import { FhirError, fhirError, invalid } from '../fhir/outcome.ts';

const MB = 2 ** 20;

export function overloaded(diagnostics: string): FhirError {
  return new FhirError(503, [{ severity: 'error', code: 'throttled', diagnostics }], { 'Retry-After': '1' });
}

/** What one request holds of the process's limits. */
export interface Ticket {
  bytes: number;
}

/** Keeps the memory of a process bounded, by counting the requests under way and the bodies that they hold. */
export class Admission {
  readonly #config: Config;
  #requests = 0;
  #bytes = 0;

  constructor(config: Config) {
    this.#config = config;
  }

  get requests(): number {
    return this.#requests;
  }

  /** Every ticket must be given back to `leave`. */
  enter(): Ticket {
    const most = this.#config()['limits.concurrent_requests'];
    if (this.#requests >= most) {
      throw overloaded(`The server already has ${most} requests under way (limits.concurrent_requests)`);
    }
    this.#requests++;
    return { bytes: 0 };
  }

  leave(ticket: Ticket): void {
    this.#requests--;
    this.#bytes -= ticket.bytes;
  }

  /** The request's body, uncompressed, or nothing if it has none. */
  async readBody(request: IncomingMessage, ticket: Ticket): Promise<Buffer | undefined> {
    const { 'content-length': length, 'content-encoding': encoding = 'identity' } = request.headers;
    const maxMb = this.#config()['limits.body_mb'];
    if (Number(length) > maxMb * MB) throw tooLarge(maxMb);
    if (encoding !== 'identity' && encoding !== 'gzip') {
      throw fhirError(415, 'not-supported', 'Content-Encoding must be gzip, or be left out');
    }
    const body = await this.#collect(request, ticket, maxMb);
    if (body.length === 0) return undefined;
    return encoding === 'gzip' ? this.#inflate(body, ticket, maxMb) : body;
  }

  #collect(request: IncomingMessage, ticket: Ticket, maxMb: number): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      const chunks: Buffer[] = [];
      const cutOff = (): void => reject(invalid('The connection closed before the whole body had arrived'));
      const take = (chunk: Buffer): void => {
        try {
          if (ticket.bytes + chunk.length > maxMb * MB) throw tooLarge(maxMb);
          this.#hold(ticket, chunk.length);
          chunks.push(chunk);
        } catch (error) {
          // The rest is read and dropped, so that the client can finish sending and see the refusal.
          request.off('data', take).resume();
          chunks.length = 0;
          reject(error);
        }
      };
      if (request.destroyed) return cutOff();
      request.on('data', take).on('error', cutOff);
      request.on('end', () => resolve(chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks)));
    });
  }

  async #inflate(body: Buffer, ticket: Ticket, maxMb: number): Promise<Buffer> {
    // Deflate packs at most 1032 bytes into one.
    const reserved = Math.min(maxMb * MB, body.length * 1032);
    this.#hold(ticket, reserved);
    try {
      const plain = await promisify(gunzip)(body, { maxOutputLength: maxMb * MB });
      this.#hold(ticket, plain.length - reserved);
      return plain;
    } catch (error) {
      if (error instanceof RangeError) throw tooLarge(maxMb);
      throw invalid(`The body is not valid gzip: ${(error as Error).message}`);
    }
  }

  /** A request that is alone always fits, so that no setting makes a legal body impossible. */
  #hold(ticket: Ticket, bytes: number): void {
    const mostMb = this.#config()['limits.buffered_mb'];
    if (bytes > 0 && this.#bytes > ticket.bytes && this.#bytes + bytes > mostMb * MB) {
      throw overloaded(`The server already holds ${mostMb} MB of request bodies (limits.buffered_mb)`);
    }
    ticket.bytes += bytes;
    this.#bytes += bytes;
  }
}

function tooLarge(maxMb: number): FhirError {
  return fhirError(413, 'too-long', `The body is larger than ${maxMb} MB (limits.body_mb)`);
}
