// Order is meaning in FSH. The one thing that can be proved from the text alone is that, in a profile or an
// extension, constraints on different top-level elements do not see each other. So only those pass each other.
import type { Token } from '../syntax/tokens.ts';
import { pathToken, type Statement, type StatementKind } from '../syntax/tree.ts';
import type { Block } from './blocks.ts';
import type { FormatOptions } from './options.ts';

/** A top-level rule with the comments above it and the rules below it. */
interface Unit {
  readonly blocks: Block[];
  /** Units of one subject keep their order. A unit without one stays in place, and nothing passes it. */
  readonly subject: string | undefined;
  group: number;
}

/** Metadata come first, as group 0. */
const GROUPS: Partial<Record<StatementKind, number>> = {
  contains: 1,
  cardinality: 1,
  only: 1,
  binding: 1,
  assignment: 1,
  obeys: 1,
  path: 1,
  flag: 2,
  caret: 3,
};

const DESCRIPTIVE =
  /^\^(?:status|experimental|date|publisher|contact|purpose|copyright|jurisdiction|title|description)\b/;
/** Soft indexes count in sequence, and a type or a content reference can tie one element to another. */
const ORDER_BOUND = /\[[+=]\]|^\^(?:type|contentReference|path|id)\b/;

export function reorder(blocks: readonly Block[], tokens: readonly Token[], options: FormatOptions): Block[] {
  const result: Block[] = [];
  let movable: Unit[] = [];
  const flush = () => {
    for (const unit of arrange(movable, options)) for (const block of unit.blocks) result.push(block);
    movable = [];
  };
  for (const unit of unitsOf(blocks, tokens)) {
    // Without grouping, the author's blank lines are the groups to sort within.
    if (unit.subject === undefined || (!options.groupRules && unit.blocks[0]?.blankLines)) flush();
    movable.push(unit);
    if (unit.subject === undefined) flush();
  }
  flush();
  return result;
}

function unitsOf(blocks: readonly Block[], tokens: readonly Token[]): Unit[] {
  const units: Unit[] = [];
  let own: Block[] = [];
  let comments: Block[] = [];
  const add = (part: Block[]) => {
    if (part.length > 0) units.push(unitOf(part, tokens));
  };
  for (const block of blocks) {
    if (!block.statement) comments.push(block);
    else if (block.statement.indent > 0) for (const part of [...comments.splice(0), block]) own.push(part);
    else {
      add(own);
      own = [...comments, block];
      comments = [];
    }
  }
  add(own);
  add(comments);
  return units;
}

function unitOf(blocks: Block[], tokens: readonly Token[]): Unit {
  const at = blocks.findIndex((block) => block.statement);
  const rule = blocks[at]?.statement;
  // A comment that stands apart is a heading, not a note on this rule.
  const underHeading = blocks.slice(1, at + 1).some((block) => block.blankLines > 0);
  const subject =
    rule && !underHeading && blocks.every((block) => mayMove(block, tokens)) ? subjectOf(rule) : undefined;
  return { blocks, subject, group: subject === '^' ? 0 : ((rule && GROUPS[rule.kind]) ?? 0) };
}

function mayMove({ statement, frozen, from, to }: Block, tokens: readonly Token[]): boolean {
  if (frozen || (statement && !(statement.kind in GROUPS))) return false;
  return !tokens.slice(from, to).some(({ kind, text }) => {
    if (kind === 'comment') return /(?:maki|brazier)-(?:format|disable|enable)/.test(text);
    return (kind === 'word' || kind === 'caret') && ORDER_BOUND.test(text);
  });
}

/** `value[x]` and `valueQuantity` are one element, so the subject is a name's part before its first capital. */
function subjectOf(rule: Statement): string | undefined {
  if (rule.entity?.kind !== 'Profile' && rule.entity?.kind !== 'Extension') return undefined;
  if (rule.kind === 'flag' && rule.tokens[2]?.kind === 'and') return undefined;
  const path = pathToken(rule);
  if (path) return /^[a-z]+/.exec(path.text)?.[0];
  return DESCRIPTIVE.test(rule.tokens[1]?.text ?? '') ? '^' : undefined;
}

function arrange(units: Unit[], options: FormatOptions): Unit[] {
  if (units.length < 2) return units;
  const reached = new Map<string | undefined, number>();
  for (const unit of units) {
    unit.group = options.groupRules ? Math.max(unit.group, reached.get(unit.subject) ?? 0) : 0;
    reached.set(unit.subject, unit.group);
  }
  const bySubject = ({ subject: a = '' }: Unit, { subject: b = '' }: Unit) => (a < b ? -1 : a > b ? 1 : 0);
  const sorted = units.toSorted((a, b) => a.group - b.group || (options.sortRules ? bySubject(a, b) : 0));
  const opening = units[0]?.blocks[0]?.blankLines ?? 0;
  for (const [at, { blocks, group }] of sorted.entries()) {
    const between = group === sorted[at - 1]?.group ? 0 : options.blankLinesBetweenGroups;
    (blocks[0] as Block).blankLines = at === 0 ? opening : between;
  }
  return sorted;
}
