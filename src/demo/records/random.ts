/** Repeatable draws. They are for believable data, never for secrets. */
export interface Random {
  between(low: number, high: number): number;
  /** A whole number, both ends included. */
  whole(low: number, high: number): number;
  chance(probability: number): boolean;
  /** A bell-shaped draw that stays within three deviations of the mean. */
  around(mean: number, deviation: number): number;
  pick<Item>(items: readonly Item[]): Item;
}

/** The same seed and stream always give the same draws, whatever other streams have drawn. */
export function seededRandom(seed: number, stream: number): Random {
  let state = scramble(scramble(seed) + stream);
  const next = (): number => {
    state = (state + 0x9e3779b9) | 0;
    return scramble(state) / 2 ** 32;
  };
  return {
    between: (low, high) => low + next() * (high - low),
    whole: (low, high) => low + Math.floor(next() * (high - low + 1)),
    chance: (probability) => next() < probability,
    around: (mean, deviation) => mean + (next() + next() + next() - 1.5) * 2 * deviation,
    pick: <Item>(items: readonly Item[]) => items[Math.floor(next() * items.length)] as Item,
  };
}

/** MurmurHash3's 32-bit finalizer. */
function scramble(value: number): number {
  const first = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  const second = Math.imul(first ^ (first >>> 13), 0xc2b2ae35);
  return (second ^ (second >>> 16)) >>> 0;
}
