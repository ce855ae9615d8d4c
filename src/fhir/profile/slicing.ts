/** Divides the items of an element among its slices, and counts them (profiling.html#slicing). */
import type { Undecided } from '../terminology/answer.ts';
import type { Node } from '../validate/node.ts';
import type { Test } from './discriminators.ts';
import { type Check, type Finding, type Run, reasonOf, UNDECIDED } from './run.ts';

/** Checks all the items that one parent has of an element. There may be none. */
export type GroupCheck = (items: readonly Node[], parent: Node, run: Run) => void;

export interface Slice {
  name: string;
  /** What a message says of the slice's items, such as the URL of an extension. */
  hint: string;
  source: string;
  min: number;
  max: number;
  test: Test;
  check: Check;
  reslices?: GroupCheck;
}

export interface Slicing {
  slices: readonly Slice[];
  rules: string;
  isOrdered: boolean;
  /** From the parent to the sliced element. */
  step: string;
  source: string;
}

/** How the items fell. `members` is in the order of the slices. `doubted` has those that an undecided item could be in. */
interface Division {
  members: (Node[] | undefined)[];
  doubted: Slice[];
  misses: Map<Slice, Finding> | undefined;
}

const NO_ITEMS: readonly Node[] = [];

/** The slice of the items that are in no other. */
export const DEFAULT_SLICE = '@default';

export const counted = (count: number): string => `${count} ${count === 1 ? 'item' : 'items'}`;

const namesOf = (slices: readonly Slice[]): string => slices.map(({ name }) => name).join(', ');
const countOf = (slice: Slice, slices: readonly Slice[]): number => slices.filter((each) => each === slice).length;

export function slicingCheck(slicing: Slicing): GroupCheck {
  const { slices, step } = slicing;
  return (items, parent, run) => {
    const { members, doubted, misses } = divide(slicing, items, parent, run);
    for (let at = 0; at < slices.length; at++) {
      const slice = slices[at] as Slice;
      const { name, hint, min, max, source } = slice;
      const own = members[at] ?? NO_ITEMS;
      const possible = own.length < min ? countOf(slice, doubted) : 0;
      if (own.length + possible < min) {
        const miss = misses?.get(slice);
        const why = miss ? `; one is not in it because ${reasonOf(miss).slice(0, 600)}` : '';
        const wanted = `at least ${counted(min)} in the slice ${name}${hint}`;
        run.error(parent, 'required', `must have ${wanted}, but has ${own.length}${why}`, source, step);
      } else if (own.length > max) {
        const wanted = `${max === 0 ? 'no item' : `at most ${counted(max)}`} in the slice ${name}${hint}`;
        run.error(parent, 'structure', `may have ${wanted}, but has ${own.length}`, source, step);
      }
      for (const item of own) slice.check(item, run);
      if (slice.reslices && (own.length > 0 || !doubted.includes(slice))) slice.reslices(own, parent, run);
    }
  };
}

function divide(slicing: Slicing, items: readonly Node[], parent: Node, run: Run): Division {
  const { slices, rules, isOrdered, step, source } = slicing;
  const division: Division = { members: new Array(slices.length), doubted: [], misses: undefined };
  let undecided: Undecided | undefined;
  let latest: Slice | undefined;
  let outsider: Node | undefined;
  for (const item of items) {
    const { doubts } = run;
    let slice: Slice | undefined;
    let doubt: Undecided | undefined;
    const doubtedBefore = division.doubted.length;
    for (const candidate of slices) {
      if (candidate.name === DEFAULT_SLICE) continue;
      run.miss = undefined;
      const answer = candidate.test(item, run);
      if (answer === false) {
        if (run.miss && candidate.min > 0) division.misses = (division.misses ?? new Map()).set(candidate, run.miss);
      } else if (answer !== true) {
        doubt = answer;
        division.doubted.push(candidate);
      } else if (!slice) slice = candidate;
      else if (run.doubts === doubts) {
        run.error(item, 'structure', `matches both the slices ${slice.name} and ${candidate.name}`, source);
      } else {
        undecided ??= {
          missing: `${item.path} meets both ${slice.name} and ${candidate.name}, as far as can be checked`,
        };
        division.doubted.push(candidate);
      }
    }
    const fallback = slice ? undefined : slices.find(({ name }) => name === DEFAULT_SLICE);
    if (fallback && doubt) division.doubted.push(fallback);
    else slice ??= fallback;
    if (!slice) {
      undecided ??= doubt;
      if (doubt) continue;
      outsider ??= item;
      if (rules === 'closed')
        run.error(
          item,
          'structure',
          `matches none of the slices (${namesOf(slices)}), and the slicing is closed`,
          source,
        );
      continue;
    }
    if (doubt) division.doubted.length = doubtedBefore;
    if (outsider && rules === 'openAtEnd') {
      run.error(outsider, 'structure', `is in no slice, so it must come after the items of ${slice.name}`, source);
      outsider = undefined;
    }
    const at = slices.indexOf(slice);
    if (isOrdered && latest && at < slices.indexOf(latest)) {
      run.error(item, 'structure', `is in the slice ${slice.name}, which must come before ${latest.name}`, source);
    } else latest = slice;
    const members = division.members[at];
    if (members) members.push(item);
    else division.members[at] = [item];
  }
  if (undecided)
    run.warn(parent, UNDECIDED, `could not be divided into its slices: ${undecided.missing}`, source, step);
  return division;
}
