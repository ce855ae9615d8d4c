// A fold is a rule such as `* item[+]` in an Instance, with the rules nested below it, in which the linter found
// nothing. Those rules fill in one item and affect no other, so while they stay as they are they need not be read again.
import { isDirective } from '../lint/exemptions.ts';
import type { Model } from '../model/model.ts';
import { type Item, missingElements } from '../model/required.ts';
import { nestsWell } from '../syntax/nesting.ts';
import { endOf, type Token, type TokenKind } from '../syntax/tokens.ts';
import { type Document, type Entity, isRule, type Statement } from '../syntax/tree.ts';

export interface Fold {
  /** The offset of the first rule's star. */
  readonly start: number;
  /** The end and the kind of the last token. */
  readonly end: number;
  readonly kind: TokenKind;
  /** An edit between these offsets may change the fold: they take in its indent and the token that follows it. */
  readonly from: number;
  readonly to: number;
  /** See {@link addressOf}. */
  readonly address: string;
}

/** What one run of the linter saw in a file. */
export interface Run {
  readonly document: Document;
  readonly model: Model;
  /** The rules whose nested rules were left out. */
  readonly folded: ReadonlyMap<Statement, Fold>;
  /** The item that each rule without a value led to. */
  readonly items: ReadonlyMap<Statement, Item>;
  /** The offsets of all faults, also of those that are exempt or turned off, in ascending order. */
  readonly faults: readonly number[];
}

/** The folds that are left after an edit, at their new offsets. */
export function foldsAfterEdit(folds: readonly Fold[], before: string, after: string): Fold[] {
  const most = Math.min(before.length, after.length);
  const same = (from: number, to?: number) => before.slice(from, to) === after.slice(from, to);
  const head = commonLength(most, same);
  const tail = before.length - commonLength(most - head, (near, far) => same(-far, -near || undefined));
  const by = after.length - before.length;
  const moved = ({ start, end, kind, from, to, address }: Fold): Fold => {
    return { start: start + by, end: end + by, kind, from: from + by, to: to + by, address };
  };
  return folds.filter(({ from, to }) => to <= head || from >= tail).map((it) => (it.to <= head ? it : moved(it)));
}

/** How far two texts agree, up to `most`. `same` compares one stretch of them. */
function commonLength(most: number, same: (from: number, to: number) => boolean): number {
  let length = 0;
  for (const step of [4096, 64, 1]) while (length + step <= most && same(length, length + step)) length += step;
  return length;
}

/** The folds that were left out, but that the rules around them have given another meaning. */
export function unsoundFolds({ document, folded, items, faults }: Run): Fold[] {
  const regular = new Set(document.entities.filter(isRegular));
  return [...folded].flatMap(([statement, fold]) => {
    // Below a rule that leads nowhere there is no item, and nothing is checked.
    const item = items.get(statement);
    const isSameItem = !item || (item.visits === 1 && addressOf(item) === fold.address);
    return isSameItem && regular.has(statement.entity as Entity) && !hasFault(faults, fold) ? [] : fold;
  });
}

/** The folds among the rules that were read. */
export function newFolds(run: Run): Fold[] {
  const { tokens, entities } = run.document;
  const folds: Fold[] = [];
  for (const { statements } of entities.filter(isRegular)) {
    /** The rules that the current one is nested in, and the last rule that no fold may hold. */
    const open: Statement[] = [];
    let spoilt = -1;
    for (const [at, statement] of statements.entries()) {
      const next = statements[at + 1];
      let boundary = statement.to;
      while (tokens[boundary]?.kind === 'comment') boundary++;
      if (!isSelfContained(tokens, statement.from, boundary)) spoilt = statement.from;
      open.push(statement);
      while (open.length > 0 && (open.at(-1) as Statement).indent >= (next?.indent ?? 0)) {
        const first = open.pop() as Statement;
        const fold =
          first !== statement && first.from > spoilt && foldOf(first, statement, tokens[boundary] as Token, run);
        if (fold) folds.push(fold);
      }
    }
  }
  return folds;
}

function foldOf(first: Statement, last: Statement, next: Token, run: Run): Fold | undefined {
  const item = run.items.get(first);
  if (!item?.isSet || item.visits > 1 || !first.tokens[1]?.text.endsWith('[+]')) return undefined;
  const token = last.tokens.at(-1) as Token;
  const { end, kind } = run.folded.get(last) ?? { end: endOf(token), kind: token.kind };
  const { start } = first.tokens[0];
  if (hasFault(run.faults, { start, end })) return undefined;
  if (!item.isRetyped && missingElements(item, [], run.model).length > 0) return undefined;
  return { start, end, kind, from: start - first.indent - 1, to: endOf(next) + 1, address: addressOf(item) };
}

/** Whether it is an Instance in which each rule's indent is its level, and no metadata stands among the rules. */
function isRegular({ kind, renested, statements }: Entity): boolean {
  if (kind !== 'Instance' || renested) return false;
  const rules = statements.slice(statements.findIndex(isRule));
  return rules.every(isRule) && nestsWell(rules.map(({ indent }) => indent));
}

/** What may start a longer token: a quote or a bracket that an edit far below could close. */
const OPENING = /^(?:["'/(]|(?:Reference|Canonical|CodeableReference)(?:\(|$))/;
const OPEN_CODE = /#"(?![^\s"\\#]+(?: [^\s"\\#]+)*"$)/;

/** Whether a rule's tokens were cut without a look past it, and neither bring in other rules nor exempt them. */
function isSelfContained(tokens: readonly Token[], from: number, to: number): boolean {
  return tokens.slice(from, to).every(({ kind, text }) => {
    if (kind === 'insert' || (kind === 'comment' && isDirective(text)) || OPEN_CODE.test(text)) return false;
    return (kind !== 'word' && kind !== 'code') || !OPENING.test(text);
  });
}

/** The way to an item through elements and resource types. Items at one address take the same rules. */
function addressOf({ parent, step, origin: { structure, isPartial, element } }: Item): string {
  const own = `${step} ${structure.name} ${structure.url} ${isPartial} ${element.types?.length}`;
  return parent ? `${addressOf(parent)}\n${own}` : own;
}

function hasFault(faults: readonly number[], { start, end }: Pick<Fold, 'start' | 'end'>): boolean {
  let [low, high] = [0, faults.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((faults[middle] as number) < start) low = middle + 1;
    else high = middle;
  }
  return (faults[low] ?? Infinity) <= end;
}
