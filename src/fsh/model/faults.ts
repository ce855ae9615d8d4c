import { nearest } from '../../text/nearest.ts';
import type { RuleId, Severity } from '../lint/catalog.ts';
import type { Rule } from '../lint/expand.ts';
import type { Token } from '../syntax/tokens.ts';

/** A token, or a part of one. */
export type Part = Pick<Token, 'start' | 'text'>;

export interface Fault {
  readonly ruleId: RuleId;
  readonly message: string;
  readonly rule?: Rule | undefined;
  /** Without it, the fault is in the whole rule. */
  readonly part?: Part | undefined;
  /** What was probably meant in place of `part`. */
  readonly meant?: string | undefined;
  /** Whether the text may be right after all, so that `meant` is no fix. */
  readonly isDoubtful?: boolean;
  readonly severity?: Severity | undefined;
}

export type Report = (fault: Fault) => void;

/** Reports into `faults`, for one rule. */
export function reporter(faults: Fault[], rule?: Rule): Report {
  return (fault) => faults.push({ rule, ...fault });
}

/** The place of `text` in a token. */
export function partOf(token: Part, text: string): Part {
  const word = new RegExp(`(?<![\\w-])${text.replace(/[^\w]/g, '\\$&')}(?![\\w-])`);
  const at = token.text === text ? 0 : token.text.search(word);
  return at < 0 ? token : { start: token.start + at, text };
}

/** Whether two names differ only in case, or by one letter that is added, lost, changed or swapped. */
export function isSlip(typed: string, name: string): boolean {
  if (Math.abs(typed.length - name.length) > 1 || typed === name) return false;
  let [a, b] = [typed.toLowerCase(), name.toLowerCase()];
  let same = 0;
  while (same < a.length && a[same] === b[same]) same++;
  [a, b] = [a.slice(same), b.slice(same)];
  // Names that differ in a digit are usually of one family.
  if (/^\d/.test(a) || /^\d/.test(b)) return false;
  return a.slice(1) === b.slice(1) || a === b.slice(1) || a.slice(1) === b || `${a[1]}${a[0]}${a.slice(2)}` === b;
}

/** The name that `typed` is most like, unless none is much like it. */
export function closest(typed: string, names: readonly string[]): string | undefined {
  const lower = typed.toLowerCase();
  const alike = (name: string) =>
    name !== typed &&
    typed.length > 2 &&
    Math.abs(name.length - typed.length) <= Math.max(3, typed.length / 2) &&
    (name.toLowerCase().startsWith(lower.slice(0, lower.length > 5 ? 3 : 2)) ||
      name.toLowerCase().endsWith(lower.slice(-4)));
  return (
    nearest(
      typed,
      names.filter((name) => isSlip(typed, name)),
    ) ?? nearest(typed, names.filter(alike).slice(0, 200), Math.max(3, Math.floor(typed.length / 4)))
  );
}

/** `a, b or c`, cut short. */
export function listOf(names: readonly string[]): string {
  if (names.length > 12) return `${names.slice(0, 12).join(', ')} or ${names.length - 12} more`;
  return names.length > 1 ? `${names.slice(0, -1).join(', ')} or ${names.at(-1)}` : names.join('');
}
