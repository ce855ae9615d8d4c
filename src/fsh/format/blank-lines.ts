import type { Block } from './blocks.ts';
import type { FormatOptions } from './options.ts';

/** Trims runs of blank lines, and parts each definition from the one above. */
export function settleBlankLines(blocks: readonly Block[], options: FormatOptions): void {
  const most = options.preserveBlankLines ? options.maxBlankLines : 0;
  let above: Block | undefined;
  /** Of the blocks since `above`, the last that was typed below a blank line, or else the first. */
  let opening: Block | undefined;
  for (const block of blocks) {
    if (!opening || block.blankLines > 0) opening = block;
    block.blankLines = Math.min(block.blankLines, most);
    if (!block.statement) continue;
    if (above && block.statement.kind === 'header' && !(isAlias(above) && isAlias(block))) {
      opening.blankLines = Math.max(opening.blankLines, options.blankLinesBetweenGroups);
    }
    above = block;
    opening = undefined;
  }
  if (blocks[0]) blocks[0].blankLines = 0;
}

function isAlias({ statement }: Block): boolean {
  return statement?.entity?.kind === 'Alias';
}
