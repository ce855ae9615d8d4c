import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import { DatabaseError } from '../database.ts';
import { errorOf, type Reply } from './connection.ts';

/** Sends commands to a thread with a connection of its own. It starts at the first one, and again after a crash. */
export class ConnectionThread<Command> {
  readonly #name: string;
  readonly #file: string;
  #worker: Worker | undefined;
  #waiting: ((reply: Reply | Error) => void)[] = [];

  /** The thread runs `<name>.worker.ts`, which replies in the order of the commands. */
  constructor(name: 'writer' | 'page-reader', file: string) {
    this.#name = name;
    this.#file = file;
  }

  /** Changes when the thread is lost, and with it any open transaction. */
  get identity(): object | undefined {
    return this.#worker;
  }

  send<Result>(command: Command | { op: 'close' }): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.#worker ??= this.#start();
      this.#worker.postMessage(command);
      this.#waiting.push((reply) => {
        if (reply instanceof Error) reject(reply);
        else if ('failure' in reply) reject(errorOf(reply.failure));
        else resolve(reply.result as Result);
      });
    });
  }

  async close(): Promise<void> {
    const worker = this.#worker;
    if (!worker) return;
    await this.send({ op: 'close' }).finally(() => worker.terminate());
  }

  #start(): Worker {
    const script = createRequire(import.meta.url).resolve(`#dist/db/sqlite/${this.#name}.worker.js`);
    const worker = new Worker(script, { workerData: this.#file, resourceLimits: { maxYoungGenerationSizeMb: 8 } });
    let cause = `its ${this.#name} stopped`;
    worker.on('message', (reply: Reply) => this.#waiting.shift()?.(reply));
    worker.on('error', (error) => {
      cause = error.message;
    });
    worker.on('exit', () => {
      this.#worker = undefined;
      const error = new DatabaseError('ERR_DB_UNAVAILABLE', `The database is unavailable: ${cause}`);
      for (const settle of this.#waiting.splice(0)) settle(error);
    });
    return worker;
  }
}
