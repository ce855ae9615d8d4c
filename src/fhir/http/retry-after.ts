/** A `Retry-After` header: a number of seconds, or a time in milliseconds since 1970. Any other text gives nothing. */
export function parseRetryAfter(header: string | undefined): { seconds: number } | { time: number } | undefined {
  const text = header?.trim() ?? '';
  if (/^\d+$/.test(text)) return { seconds: Math.min(Number(text), Number.MAX_SAFE_INTEGER) };
  // The oldest of HTTP's date formats names no zone, and means GMT like the others.
  const time = /\d\d:\d\d:\d\d/.test(text) ? Date.parse(text.replace(/( GMT)?$/, ' GMT')) : Number.NaN;
  return Number.isNaN(time) ? undefined : { time };
}
