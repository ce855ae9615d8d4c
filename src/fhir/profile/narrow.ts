/** Joins checks, and leaves out of them whatever an element is sure to meet, given its type and its keys. */
import { byLayout, type Layout } from '../validate/layout.ts';
import type { Check } from './run.ts';

type Narrow = NonNullable<Check['narrow']>;

export const narrowing = (check: Check, narrow: Narrow): Check => Object.assign(check, { narrow });

/** A check that is sure to find nothing on the layouts for which `isMet` holds. */
export const unless = (isMet: (layout: Layout, wantsAdvice: boolean) => boolean, check: Check): Check =>
  narrowing(check, (layout, wantsAdvice) => (isMet(layout, wantsAdvice) ? [] : [check]));

/** What is left to check on the elements that have this layout. */
export const narrowed = (checks: readonly Check[], layout: Layout, wantsAdvice: boolean): Check[] =>
  checks.flatMap((check) => check.narrow?.(layout, wantsAdvice) ?? check);

export function sequence(checks: readonly Check[]): Check | undefined {
  if (checks.length < 2 && !checks[0]?.narrow) return checks[0];
  const withAdvice = byLayout((layout) => narrowed(checks, layout, true));
  const withoutAdvice = byLayout((layout) => narrowed(checks, layout, false));
  return narrowing(
    (node, run) => {
      for (const check of (run.wantsAdvice ? withAdvice : withoutAdvice)(node.layout())) check(node, run);
    },
    (layout, wantsAdvice) => narrowed(checks, layout, wantsAdvice),
  );
}
