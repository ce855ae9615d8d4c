// Formatting a part of a file is formatting all of it and then putting back what was typed everywhere else.
import { Lines } from '../syntax/lines.ts';
import { endOf, type Token } from '../syntax/tokens.ts';
import type { Document } from '../syntax/tree.ts';
import type { Block } from './blocks.ts';
import type { LineRange } from './options.ts';

/** Tells whether any offset from `start` to `end`, both included, is to be formatted. */
type Selection = (start: number, end: number) => boolean;

/** Joins the tokens of `formatted` where they are wanted with those of `typed` where they are not. */
export function keepUnselected(
  typed: Document,
  blocks: readonly Block[],
  formatted: Document,
  ranges: readonly LineRange[] | undefined,
): string {
  const selects = ranges ? selectionOf(typed.text, ranges) : () => true;
  const chosen = blocks.map(({ frozen, from, to }) => {
    return !frozen && selects((typed.tokens[from] as Token).start, endOf(typed.tokens[to - 1] as Token));
  });
  // Half a definition in tabs and half in spaces would have no reading at all.
  const renested = new Set(blocks.filter((_, at) => chosen[at]).map((block) => block.statement?.entity));
  let text = '';
  let next = 0;
  for (let at = 0; at <= blocks.length; at++) {
    const block = blocks[at];
    const first = typed.tokens[block?.from ?? typed.tokens.length - 1] as Token;
    const entity = block?.statement?.entity;
    const frozen = (block ?? blocks.at(-1))?.frozen ?? false;
    const above = chosen[at - 1] ?? false;
    const [old, wanted] = [first.gap.replace('\ufeff', ''), (formatted.tokens[next] as Token).gap];
    const between = (start: number, end: number) => !frozen && selects(first.start - start, first.start - end);
    const below = block ? chosen[at] === true || (entity?.renested === true && renested.has(entity)) : above;
    text += at === 0 ? (below ? wanted : old) : mergeGap(old, wanted, above, below, between);
    if (!block) break;
    const { length } = typed.tokens.slice(block.from, block.to);
    const tokens = chosen[at] ? formatted.tokens.slice(next, next + length) : typed.tokens.slice(block.from, block.to);
    text += tokens.map((token, index) => (index > 0 ? token.gap : '') + token.text).join('');
    next += length;
  }
  return text;
}

/** The gap between two blocks is the end of one line, some blank lines and an indent; each has its own owner. */
function mergeGap(old: string, wanted: string, above: boolean, below: boolean, between: Selection): string {
  const [typed, formatted] = [partsOf(old), partsOf(wanted)];
  if (!typed || !formatted) return above && below ? wanted : old;
  const [lineEnd, blankLines, indent] = typed;
  const touched = blankLines !== '' && between(blankLines.length + indent.length, indent.length + 1);
  return (
    (above ? formatted[0] : lineEnd) +
    (touched || (above && below) ? formatted[1] : blankLines) +
    (below ? formatted[2] : indent)
  );
}

function partsOf(gap: string): [string, string, string] | undefined {
  const [first, last] = [gap.indexOf('\n') + 1, gap.lastIndexOf('\n') + 1];
  return first === 0 ? undefined : [gap.slice(0, first), gap.slice(first, last), gap.slice(last)];
}

function selectionOf(text: string, ranges: readonly LineRange[]): Selection {
  const lines = new Lines(text);
  const selected = new Uint8Array(lines.position(text.length).line + 1);
  for (const { first, last } of ranges) selected.fill(1, first, last + 1);
  return (start, end) => selected.subarray(lines.position(start).line, lines.position(end).line + 1).includes(1);
}
