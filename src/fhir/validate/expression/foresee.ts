/**
 * Tells the result of an expression from which elements are present, where that is enough, as it is for
 * `code.empty() or system.exists()`. The expression itself is run, on a stand-in that gives up if more is asked of it.
 */
import type { Layout } from '../layout.ts';
import { Node } from '../node.ts';
import { DEFERRED, type Evaluate, type Scope, truthOf } from './values.ts';

const BUDGET = 1000;

function giveUp(): never {
  throw DEFERRED;
}

/** Passes for a Node, but has only these members. */
const standIn = (known: Partial<Node>): Node =>
  new Proxy(Object.create(Node.prototype), {
    get: (_, key) => (Object.hasOwn(known, key) ? known[key as keyof Node] : giveUp()),
  });

/** The result on every element with this layout. Null is the empty result, and undefined means that it depends. */
export function foresee(evaluate: Evaluate, layout: Layout): boolean | null | undefined {
  if (!layout.isPlain || layout.isPrimitive) return undefined;
  const children = layout.slots.map(({ type }) => [standIn({ type })]);
  const node = standIn({
    type: layout.type,
    slot: undefined,
    layout: () => layout,
    named(name) {
      const at = layout.slots.findIndex((slot) => slot.name === name);
      return layout.slots[at]?.property.element.repeats ? giveUp() : (children[at] ?? []);
    },
  });
  const scope: Scope = {
    context: node,
    budget: BUDGET,
    isTrusted: false,
    resolve: giveUp,
    memberOf: giveUp,
    conformsTo: giveUp,
  };
  try {
    return truthOf(evaluate([node], scope)) ?? null;
  } catch {
    return undefined;
  }
}
