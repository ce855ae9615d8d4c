/** Which of base R4's rules apply to each element, and so which elements a walk need not visit. */
import { isObject, type Json } from '../resource.ts';
import { coreDefinition } from '../terminology/core.ts';
import { byLayout, type Layout, layoutIn, type Slot } from '../validate/layout.ts';
import { isA } from '../validate/node.ts';
import { bindingChecks, checkCode } from './bindings.ts';
import { coreElement } from './compile.ts';
import { checkExtension } from './extensions.ts';
import { coreInvariantChecks } from './invariants.ts';
import { narrowed } from './narrow.ts';
import { proseChecks } from './prose/index.ts';
import type { Check, Library } from './run.ts';
import { CORE } from './structure.ts';
import { coreTargetCheck } from './types.ts';

/**
 * `$validate` checks all. A write under an enforced profile leaves out the rules in prose and those that can only
 * warn. In any other write, the walk only looks for extensions and for further resources.
 */
type Scope = 'all' | 'errors' | 'extensions';

/** What is done at an element with one layout. */
interface Plan {
  checks: readonly Check[];
  /** The places in the layout that may need a visit, last first. Resources have no planner, since their types vary. */
  children: readonly { at: number; slot: Slot; planner: Planner | undefined }[];
}

export type Planner = (layout: Layout) => Plan;

export interface Plans {
  scope: Scope;
  ofResource: Planner;
}

/** How far below an element `isIdle` looks. Each level may read the levels below it again. */
const LOOKAHEAD = 3;

/** Whether a slot's value is sure to need no check, so that it need not even be made into nodes. */
export function isIdle(value: Json | undefined, slot: Slot, planner: Planner | undefined, depth = LOOKAHEAD): boolean {
  if (!planner || depth === 0 || slot.isPrimitive || slot.type === 'Extension') return false;
  if (!Array.isArray(value)) return isIdleItem(value, slot, planner, depth);
  for (const item of value) if (!isIdleItem(item, slot, planner, depth)) return false;
  return true;
}

function isIdleItem(item: Json | undefined, slot: Slot, planner: Planner, depth: number): boolean {
  if (!isObject(item)) return true;
  const { checks, children } = planner(layoutIn(slot, item));
  if (checks.length > 0) return false;
  for (const child of children) if (!isIdle(item[child.slot.key], child.slot, child.planner, depth - 1)) return false;
  return true;
}

const plans = new WeakMap<Library, Record<Scope, Plans>>();

export function plansOf(library: Library, scope: Scope): Plans {
  let known = plans.get(library);
  if (!known) {
    const of = (each: Scope) => createPlans(library, each);
    known = { all: of('all'), errors: of('errors'), extensions: of('extensions') };
    plans.set(library, known);
  }
  return known[scope];
}

function createPlans(library: Library, scope: Scope): Plans {
  const planners = new Map<Slot, Planner>();
  const resources = new Map<string, readonly Check[]>();
  const isAll = scope === 'all';

  function planOf(checks: readonly Check[], layout: Layout): Plan {
    const children = layout.slots.flatMap((slot, at) => {
      const planner = slot.type === 'Resource' ? undefined : plannerOf(slot);
      const isBare = slot.isPrimitive && layout.isPlain && planner?.(layoutIn(slot, undefined)).checks.length === 0;
      return isBare ? [] : [{ at, slot, planner }];
    });
    return { checks: narrowed(checks, layout, isAll), children: children.reverse() };
  }

  function plannerOf(slot: Slot): Planner {
    let planner = planners.get(slot);
    if (!planner) {
      const checks = scope === 'extensions' ? [] : slotChecks(slot, library, isAll);
      planner = byLayout((layout) => planOf(checks, layout));
      planners.set(slot, planner);
    }
    return planner;
  }

  const ofResource = byLayout((layout) => {
    const checks = resources.get(layout.type) ?? (scope === 'extensions' ? [] : resourceChecks(layout.type, isAll));
    resources.set(layout.type, checks);
    return planOf(checks, layout);
  });
  return { scope, ofResource };
}

const resourceChecks = (type: string, isAll: boolean): Check[] => [
  ...coreInvariantChecks([type], isAll),
  ...(isAll ? proseChecks(type) : []),
];

function slotChecks({ type, owner, name, property }: Slot, library: Library, isAll: boolean): Check[] {
  const { targets, binding, choice } = property.element;
  const path = `${owner}.${name}`;
  const element = coreElement(choice ? `${path}[x]` : path);
  const from = coreDefinition('StructureDefinition', CORE + path.split('.', 1)[0]);
  const rules = [
    ...coreInvariantChecks([type, path], isAll),
    ...(type === 'Reference' && targets ? [coreTargetCheck(targets)] : []),
    // The structural check has the required bindings whose codes can be listed.
    ...(element && from && !binding ? bindingChecks(element, from, library) : []),
    ...(type === 'Extension' ? [checkExtension] : []),
  ];
  if (!isAll) return rules;
  const codes: Check[] =
    type === 'Coding' || isA(type, 'Quantity')
      ? [(node, run) => checkCode(node, run, node.text('system'), node.text('version'))]
      : [];
  return [...rules, ...codes, ...proseChecks(type, path)];
}
