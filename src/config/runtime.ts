/** The time in milliseconds since the epoch. Parts take it as an argument so that tests can move it. */
export type Clock = () => number;

type Log = (fields: Record<string, unknown>, message: string) => void;

/** Never give it tokens, secrets or patient data. */
export interface Logger {
  debug: Log;
  info: Log;
  warn: Log;
  error: Log;
}

export const silentLogger: Logger = { debug() {}, info() {}, warn() {}, error() {} };
