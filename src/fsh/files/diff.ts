import type { StructuredPatchHunk } from 'diff';
import { library } from './libraries.ts';

/** The shortest diff takes quadratic time, so one with this many changed lines is given as a whole instead. */
const MOST_EDITS = 2000;

/** A unified diff. */
export function diffOf(name: string, before: string, after: string, label = 'formatted'): string {
  const { structuredPatch } = library('diff');
  const patch = structuredPatch(name, name, before, after, '', '', { context: 3, maxEditLength: MOST_EDITS });
  let diff = `--- ${name}\n+++ ${name} (${label})\n`;
  for (const hunk of patch?.hunks ?? [wholeHunk(before, after)]) {
    const range = (start: number, count: number) => `${count === 0 ? start - 1 : start},${count}`;
    diff += `@@ -${range(hunk.oldStart, hunk.oldLines)} +${range(hunk.newStart, hunk.newLines)} @@\n${hunk.lines.join('\n')}\n`;
  }
  return diff;
}

function wholeHunk(before: string, after: string): StructuredPatchHunk {
  const side = (sign: string, text: string) => {
    const lines = text
      .replace(/\n$/, '')
      .split('\n')
      .map((line) => sign + line);
    return { count: lines.length, lines: text.endsWith('\n') ? lines : [...lines, '\\ No newline at end of file'] };
  };
  const [removed, added] = [side('-', before), side('+', after)];
  return {
    oldStart: 1,
    oldLines: removed.count,
    newStart: 1,
    newLines: added.count,
    lines: [...removed.lines, ...added.lines],
  };
}
