import type { IncomingHttpHeaders } from 'node:http';
import { Readable } from 'node:stream';
import type { Dispatcher } from 'undici';
import type { Memory } from '../fhir/backend.ts';
import { timedOut, tooLarge } from './errors.ts';
import type { Slots } from './slots.ts';

export interface HttpRequest {
  origin: string;
  path: string;
  method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
  headers: Record<string, string>;
  body?: string | Buffer;
  /** Set if it is not for the FHIR server itself. Looking for the token endpoint counts as going there. */
  goesTo?: 'token endpoint' | 'storage service';
  /** A cap on this reply, below that of `Limits`. */
  maxBytes?: number;
  /** Whether a reply with these headers is handed over as it arrives, with no cap on its size. */
  streams?: (status: number, headers: IncomingHttpHeaders) => boolean;
  /** Where a reply that is wanted whole is counted as it arrives. */
  memory?: Memory;
}

export interface HttpReply {
  status: number;
  headers: IncomingHttpHeaders;
  /** Empty when there is a `stream`. */
  body: Buffer;
  stream?: Readable;
}

export interface Limits {
  /** For the whole exchange. Once a reply is streaming, for each silence in it. */
  timeoutMs: number;
  maxBytes: number;
  /** An exchange holds one until its reply has ended or has begun to stream. */
  slots: Slots;
}

/** A reply is held as bytes, as text, as parsed values and as the text that is sent on. */
export const REPLY_COPIES = 4;

export const capOf = (request: HttpRequest, { maxBytes }: Limits): number =>
  Math.min(request.maxBytes ?? maxBytes, maxBytes);

const NO_BYTES = Buffer.alloc(0);
/** A stream is cut off when its reader has taken nothing for this many timeouts. */
const STALLED_AFTER = 6;

/** One exchange on undici's lowest interface, which makes no stream for a reply that is wanted whole. */
export function transmit(dispatcher: Dispatcher, request: HttpRequest, limits: Limits): Promise<HttpReply> {
  return new Promise((resolve, reject) => new Receiver(request, limits, resolve, reject).sendBy(dispatcher));
}

class Receiver implements Dispatcher.DispatchHandler {
  readonly #request: HttpRequest;
  readonly #limits: Limits;
  readonly #resolve: (reply: HttpReply) => void;
  readonly #reject: (error: Error) => void;
  readonly #chunks: Buffer[] = [];
  #deadline: NodeJS.Timeout | undefined;
  #hasSlot = false;
  #room: number;
  #reply: HttpReply | undefined;
  #controller: Dispatcher.DispatchController | undefined;
  #failure: Error | undefined;

  constructor(request: HttpRequest, limits: Limits, resolve: (reply: HttpReply) => void, reject: (e: Error) => void) {
    this.#request = request;
    this.#limits = limits;
    this.#resolve = resolve;
    this.#reject = reject;
    this.#room = capOf(request, limits);
  }

  sendBy(dispatcher: Dispatcher): void {
    const { origin, path, method, headers, body } = this.#request;
    const { timeoutMs, slots } = this.#limits;
    const options = { origin, path, method, headers, body, idempotent: method === 'GET', bodyTimeout: timeoutMs };
    const start = (): void => {
      this.#hasSlot = true;
      dispatcher.dispatch(options, this);
    };
    this.#deadline = setTimeout(() => {
      slots.withdraw(start);
      this.#abandon(timedOut(method));
    }, timeoutMs);
    slots.request(start);
  }

  #release(): void {
    clearTimeout(this.#deadline);
    if (this.#hasSlot) this.#limits.slots.release();
    this.#hasSlot = false;
  }

  #abandon(error: Error): void {
    this.#failure = error;
    this.#reject(error);
    this.#controller?.abort(error);
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.#controller = controller;
    // It timed out while it waited for a connection, and its caller has been told so.
    if (this.#failure) controller.abort(this.#failure);
  }

  onResponseStart(controller: Dispatcher.DispatchController, status: number, headers: IncomingHttpHeaders): void {
    if (status < 200) return;
    this.#reply = { status, headers, body: NO_BYTES };
    if (!this.#request.streams?.(status, headers)) return;
    // A stream goes at its reader's pace, and slow readers must not keep other requests waiting.
    this.#release();
    this.#reply.stream = new Readable({
      read: () => {
        clearTimeout(this.#deadline);
        controller.resume();
      },
      destroy: (error, done) => {
        if (!this.#reply?.stream?.readableEnded) controller.abort(error ?? new Error('The reader went away'));
        done(error);
      },
    });
    // A failure may come before the reader has subscribed. The reader still finds it in `errored`.
    this.#reply.stream.on('error', () => {});
    this.#resolve(this.#reply);
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    if (this.#reply?.stream) {
      if (!this.#reply.stream.push(chunk)) this.#awaitReader(controller, this.#reply.stream);
      return;
    }
    this.#room -= chunk.length;
    try {
      if (this.#room < 0) throw tooLarge();
      this.#request.memory?.count(chunk.length * REPLY_COPIES);
      this.#chunks.push(chunk);
    } catch (error) {
      this.#abandon(error as Error);
    }
  }

  #awaitReader(controller: Dispatcher.DispatchController, stream: Readable): void {
    controller.pause();
    clearTimeout(this.#deadline);
    const cutOff = () => stream.destroy(new Error('The reader stalled'));
    this.#deadline = setTimeout(cutOff, Math.min(this.#limits.timeoutMs * STALLED_AFTER, 2 ** 31 - 1));
  }

  onResponseEnd(): void {
    this.#release();
    if (!this.#reply) return;
    this.#reply.stream?.push(null);
    this.#reply.body = this.#chunks.length > 1 ? Buffer.concat(this.#chunks) : (this.#chunks[0] ?? NO_BYTES);
    this.#resolve(this.#reply);
  }

  onResponseError(_controller: Dispatcher.DispatchController, error: Error): void {
    this.#release();
    this.#reply?.stream?.destroy(error);
    this.#reject(
      (error as NodeJS.ErrnoException).code === 'UND_ERR_BODY_TIMEOUT' ? timedOut(this.#request.method) : error,
    );
  }
}
