import { startsLine, type Token } from '../syntax/tokens.ts';
import { type Document, type Entity, isRule, type Statement, type SyntaxProblem, spanOf } from '../syntax/tree.ts';

/** What starts on a line of its own: a statement or a comment, with the comments that end its line. */
export interface Block {
  readonly statement: Statement | undefined;
  /** Where it lies in the document's tokens; `to` is exclusive. */
  readonly from: number;
  to: number;
  /** Blank lines above it. */
  blankLines: number;
  /** Whether it stays as typed. */
  frozen: boolean;
}

const DIRECTIVE = /^\/[/*]\s*(?:maki|brazier)-format-(off|on)\b/;

export function blocksOf({ tokens, statements, entities }: Document): Block[] {
  const blocks: Block[] = [];
  const fragile = new Set<Entity | undefined>(
    entities.filter((entity) => entity.isTemplate && hidesQuote(entity, tokens)),
  );
  let next = 0;
  let off = false;
  let last: Block | undefined;
  for (let at = 0; at < tokens.length - 1; ) {
    const token = tokens[at] as Token;
    const statement = token.kind === 'comment' ? undefined : statements[next++];
    const to = statement?.to ?? at + 1;
    if (last && !statement && !startsLine(token)) last.to = to;
    else {
      const owner = statement ?? statements[next];
      const frozen = off || (fragile.size > 0 && owner?.kind !== 'header' && fragile.has(owner?.entity));
      last = { statement, from: at, to, blankLines: blankLinesIn(token.gap), frozen };
      blocks.push(last);
    }
    if (statement && statement.tokens.length === to - at) at = to;
    for (; at < to; at++) {
      const { kind, text } = tokens[at] as Token;
      const directive = kind === 'comment' ? DIRECTIVE.exec(text)?.[1] : undefined;
      if (directive) off = directive === 'off';
      if (off && statement) last.frozen = true;
    }
  }
  return blocks;
}

/** The problems that matter. A rule that formatting is switched off for stays as typed, whatever it says. */
export function problemsOf(document: Document): readonly SyntaxProblem[] {
  const { problems } = document;
  if (problems.every(({ repair }) => repair)) return problems;
  const kept = blocksOf(document).flatMap(({ statement, frozen }) =>
    frozen && statement && isRule(statement) && !statement.entity?.isTemplate ? [spanOf(statement)] : [],
  );
  let at = 0;
  return problems
    .toSorted((a, b) => a.start - b.start)
    .filter(({ start, end }) => {
      while ((kept[at]?.end ?? end) < start) at++;
      const span = kept[at];
      return !span || start < span.start || end > span.end;
    });
}

function blankLinesIn(gap: string): number {
  let breaks = 0;
  for (let at = 0; at < gap.length; at++) if (gap.charCodeAt(at) === 10) breaks++;
  return Math.max(0, breaks - 1);
}

/**
 * On insertion a template is read by a simpler lexer, which knows strings but no block comments or arguments.
 * A lone quote in one of those opens a string for it, and the white space that follows becomes content.
 */
function hidesQuote({ statements }: Entity, tokens: readonly Token[]): boolean {
  return tokens.slice(statements[0]?.to, statements.at(-1)?.to).some(({ kind, text }) => {
    if (kind === 'string' || kind === 'multiline' || text.startsWith('//')) return false;
    return /(?:^|\s)"/.test(text.replace(/(?:^|\s)"[^"\\]*(?:\\.[^"\\]*)*"/g, ''));
  });
}
