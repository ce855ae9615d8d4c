import { type ChildProcess, fork } from 'node:child_process';
import { createRequire } from 'node:module';
import { DatabaseError, type Statement, timedOut } from '../database.ts';
import { Semaphore } from '../semaphore.ts';
import { errorOf, type Reply } from './connection.ts';

const READERS = 2;
const IDLE_MS = 30_000;

/** Runs reads in other processes, which start on demand and end when idle or out of time. */
export class SlowReaders {
  readonly #file: string;
  readonly #turns = new Semaphore(READERS);
  readonly #all = new Set<ChildProcess>();
  readonly #idle = new Map<ChildProcess, NodeJS.Timeout>();

  constructor(file: string) {
    this.#file = file;
  }

  async read(statement: Statement, timeoutMs: number): Promise<unknown[]> {
    const deadline = performance.now() + timeoutMs;
    await this.#turns.acquire();
    try {
      const leftMs = deadline - performance.now();
      if (leftMs <= 0) throw timedOut(timeoutMs);
      const reply = await this.#ask(this.#take(), statement, leftMs);
      if (reply === 'late') throw timedOut(timeoutMs);
      if (reply === 'lost') throw new DatabaseError('ERR_DB_UNAVAILABLE', 'The database reader stopped');
      if ('failure' in reply) throw errorOf(reply.failure);
      return reply.result as unknown[];
    } finally {
      this.#turns.release();
    }
  }

  async close(): Promise<void> {
    const exits = [...this.#all].map((reader) => new Promise((resolve) => reader.once('exit', resolve)));
    for (const reader of this.#all) this.#end(reader);
    await Promise.all(exits);
  }

  #ask(reader: ChildProcess, statement: Statement, timeoutMs: number): Promise<Reply | 'late' | 'lost'> {
    return new Promise((resolve) => {
      const finish = (reply: Reply | 'late' | 'lost'): void => {
        clearTimeout(timer);
        reader.off('message', finish).off('exit', lost).off('error', lost);
        if (typeof reply === 'string') this.#end(reader);
        else this.#idle.set(reader, setTimeout(() => this.#end(reader), IDLE_MS).unref());
        resolve(reply);
      };
      const lost = (): void => finish('lost');
      const timer = setTimeout(finish, timeoutMs, 'late');
      reader.on('message', finish).on('exit', lost).on('error', lost).send(statement);
    });
  }

  #take(): ChildProcess {
    for (const reader of this.#idle.keys()) {
      this.#wake(reader);
      return reader;
    }
    const script = createRequire(import.meta.url).resolve('#dist/db/sqlite/reader.worker.js');
    const reader = fork(script, [this.#file], {
      serialization: 'advanced',
      execArgv: [],
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    });
    const forget = (): void => {
      this.#wake(reader);
      this.#all.delete(reader);
    };
    this.#all.add(reader.on('exit', forget).on('error', forget));
    return reader;
  }

  #wake(reader: ChildProcess): void {
    clearTimeout(this.#idle.get(reader));
    this.#idle.delete(reader);
  }

  #end(reader: ChildProcess): void {
    this.#wake(reader);
    reader.kill('SIGKILL');
  }
}
