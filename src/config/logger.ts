import { pino } from 'pino';
import type { Logger } from './runtime.ts';
import type { Values } from './schema.ts';

/**
 * Only an error's kind, message and stack are logged. Its other fields are left out,
 * since a database error's detail can quote a row.
 */
function plainError(error: unknown): object {
  if (!(error instanceof Error)) return { message: String(error) };
  return { code: (error as NodeJS.ErrnoException).code, message: error.message, stack: error.stack };
}

/** A log of one line an event: for people to read, or as JSON. */
export function createLogger(values: Pick<Values, 'log.level' | 'log.format'>, write: (line: string) => void): Logger {
  const json = values['log.format'] === 'json';
  return pino(
    {
      level: values['log.level'],
      base: json ? { pid: process.pid } : null,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
      serializers: { err: plainError, error: plainError },
    },
    { write: json ? write : (line) => write(asText(line)) },
  );
}

function asText(line: string): string {
  const { time, level, msg, ...fields } = JSON.parse(line) as Record<string, unknown>;
  const pairs = Object.entries(fields).map(([name, value]) => {
    const bare = typeof value === 'string' && /^[\w./:@$*-]+$/.test(value);
    return ` ${name}=${bare ? value : JSON.stringify(value)}`;
  });
  return `${time} ${String(level).toUpperCase()} ${String(msg).replace(/\p{Cc}/gu, ' ')}${pairs.join('')}\n`;
}
