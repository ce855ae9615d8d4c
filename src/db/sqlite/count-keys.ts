/**
 * The SQL function `count_keys(needed, list, …)`: how many positive keys are in each of the first `needed` lists and
 * in none of the others. A list is `group_concat(key)` as a blob, in any order and with any repeats.
 * It marks the keys in an array, in half the time that `intersect` takes to sort and merge them.
 */

const [COMMA, MINUS, ZERO] = [0x2c, 0x2d, 0x30];

function eachKey(list: Uint8Array | null, visit: (key: number) => void): void {
  if (!list) return;
  let key = 0;
  let isNegative = false;
  for (let at = 0; at <= list.length; at++) {
    const byte = at < list.length ? (list[at] as number) : COMMA;
    if (byte === MINUS) isNegative = true;
    else if (byte !== COMMA) key = key * 10 + byte - ZERO;
    else {
      if (!isNegative) visit(key);
      key = 0;
      isNegative = false;
    }
  }
}

export function countKeys(needed: number, ...lists: (Uint8Array | null)[]): number {
  let greatest = 0;
  eachKey(lists[0] ?? null, (key) => {
    if (key > greatest) greatest = key;
  });
  /** For each key, how many of the lists it has passed. */
  const passed = new Uint8Array(greatest + 1);
  let count = 0;
  for (const [at, list] of lists.slice(0, needed).entries()) {
    count = 0;
    eachKey(list, (key) => {
      if (key > greatest || passed[key] !== at) return;
      passed[key] = at + 1;
      count++;
    });
  }
  for (const list of lists.slice(needed)) {
    eachKey(list, (key) => {
      if (key > greatest || passed[key] !== needed) return;
      passed[key] = 0;
      count--;
    });
  }
  return count;
}
