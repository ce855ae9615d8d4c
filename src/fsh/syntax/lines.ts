export interface Position {
  /** Counted from 1. */
  readonly line: number;
  /** Counted from 1, in UTF-16 code units. */
  readonly column: number;
}

/** Turns offsets into lines and columns. */
export class Lines {
  readonly #text: string;
  readonly #starts = [0];

  constructor(text: string) {
    this.#text = text;
    const ending = /\r\n?|\n/g;
    while (ending.test(text)) this.#starts.push(ending.lastIndex);
  }

  position(offset: number): Position {
    let [low, high] = [0, this.#starts.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if ((this.#starts[middle] as number) <= offset) low = middle;
      else high = middle - 1;
    }
    return { line: low + 1, column: offset - (this.#starts[low] as number) + 1 };
  }

  /** The offset at which a line starts; past the last line, the end of the text. */
  start(line: number): number {
    return this.#starts[line - 1] ?? this.#text.length;
  }

  text(line: number): string {
    const text = this.#text.slice(this.start(line), this.start(line + 1));
    return text.endsWith('\r\n')
      ? text.slice(0, -2)
      : text.endsWith('\n') || text.endsWith('\r')
        ? text.slice(0, -1)
        : text;
  }
}
