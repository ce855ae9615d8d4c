/** Checks the children of an element against a profile: how many there are, each item, and their slices. */
import { type Layout, layoutIn, type Slot } from '../validate/layout.ts';
import type { Node } from '../validate/node.ts';
import { narrowed, narrowing } from './narrow.ts';
import type { Check, Run } from './run.ts';
import { counted, type GroupCheck } from './slicing.ts';

/** What a profile adds to one element. */
export interface ElementRules {
  name: string;
  /** From the parent to the element. */
  step: string;
  min: number;
  max: number;
  /** Whether it, or one of its slices, must be present. */
  isRequired: boolean;
  check: Check | undefined;
  slicing: GroupCheck | undefined;
  source: string;
}

const NO_ITEMS: readonly Node[] = [];

function checkItems(rules: ElementRules, items: readonly Node[], parent: Node, run: Run): void {
  const { min, max, check, source, step } = rules;
  const { length } = items;
  if (length < min) {
    const message = min === 1 ? 'is required' : `must have at least ${counted(min)}, but has ${length}`;
    run.error(parent, 'required', message, source, step);
  } else if (length > max) {
    const message = max === 0 ? 'is not allowed' : `may have at most ${counted(max)}, but has ${length}`;
    run.error(parent, 'structure', message, source, step);
  }
  if (check) for (const item of items) check(item, run);
  rules.slicing?.(items, parent, run);
}

/** The check of an element that is present, unless the layout of its parent shows that it passes. */
function presentCheck(rules: ElementRules, layout: Layout, at: number, wantsAdvice: boolean): Check[] {
  const check: Check = (node, run) => {
    const items = node.group(at);
    if (items.length > 0) checkItems(rules, items, node, run);
  };
  const slot = layout.slots[at] as Slot;
  const isCountMet = rules.min <= 1 && rules.max >= (slot.repeats ? Number.POSITIVE_INFINITY : 1);
  if (!layout.isPlain || !isCountMet || rules.slicing) return [check];
  if (!rules.check) return [];
  if (!slot.isPrimitive) return [check];
  const [first, second] = narrowed([rules.check], layoutIn(slot, undefined), wantsAdvice);
  if (!first) return [];
  const accepted = second ? undefined : first.accepts;
  return accepted === undefined ? [check] : [(node, run) => node.object?.[slot.key] === accepted || check(node, run)];
}

/** Checks the elements that are present, in their order, and then the required ones that are not. */
export function childrenCheck(elements: readonly ElementRules[]): Check {
  const byName = new Map(elements.map((rules) => [rules.name, rules]));
  const required = elements.filter(({ isRequired }) => isRequired);

  function narrow(layout: Layout, wantsAdvice: boolean): Check[] {
    const present = layout.slots.flatMap(({ name }, at) => {
      const rules = byName.get(name);
      return rules ? presentCheck(rules, layout, at, wantsAdvice) : [];
    });
    const absent = required
      .filter(({ name }) => !layout.isPlain || !layout.slots.some((slot) => slot.name === name))
      .map(
        (rules): Check =>
          (node, run) =>
            node.named(rules.name).length > 0 || checkItems(rules, NO_ITEMS, node, run),
      );
    return [...present, ...absent];
  }

  return narrowing((node, run) => {
    for (const check of narrow(node.layout(), run.wantsAdvice)) check(node, run);
  }, narrow);
}
