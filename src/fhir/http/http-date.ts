const DAY = 86_400_000;
const TWO_DIGITS = Array.from({ length: 60 }, (_, number) => String(number).padStart(2, '0'));

let last = { day: Number.NaN, text: '' };

/** What `toUTCString` gives. That would be 3% of a read, and the versions that are read together often share a day. */
export function httpDate(time: number): string {
  const day = Math.floor(time / DAY);
  if (day !== last.day) last = { day, text: new Date(time).toUTCString().slice(0, -'00:00:00 GMT'.length) };
  const seconds = Math.floor((time - day * DAY) / 1000);
  const [hour, minute] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
  return `${last.text}${TWO_DIGITS[hour]}:${TWO_DIGITS[minute]}:${TWO_DIGITS[seconds % 60]} GMT`;
}
