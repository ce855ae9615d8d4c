/** The rules in the text of profiling.html and structuredefinition.html: a profile may only narrow its parent. */
import { isResource } from '../../resource.ts';
import { isA, type Node } from '../../validate/node.ts';
import type { Check, Run } from '../run.ts';
import { DEFAULT_SLICE } from '../slicing.ts';
import { snapshotOf } from '../snapshot.ts';
import {
  codeOf,
  type ElementDefinition,
  type FindStructure,
  maxOf,
  ProfileError,
  type StructureDefinition,
} from '../structure.ts';
import { choiceNamed, type Step, type Tree, treeOf, withSteps } from '../tree.ts';
import { choiceOf, matchesPattern } from '../values.ts';

/** One element of a differential. */
interface Change {
  node: Node;
  given: ElementDefinition;
  /** The element with the change applied, and the one that it slices, if it is a slice. */
  result: Tree;
  sliced: Tree | undefined;
  /** The element in the parent profile. For a new slice, it is the sliced element. */
  before: ElementDefinition | undefined;
  isNewSlice: boolean;
  find(canonical: string): StructureDefinition | undefined;
}

type Rule = (change: Change, run: Run) => void;

const STRENGTHS = ['example', 'preferred', 'extensible', 'required'];
const SLICING_RULES = ['open', 'openAtEnd', 'closed'];

/** Whether an extension is a modifier is for its own definition to say. */
const isExtension = ({ result }: Change): boolean => /^(?:modifierE|e|E)xtension$/.test(result.name);

const keepsFlags: Rule = (change, run) => {
  const { node, given, before, isNewSlice } = change;
  if (!before) return;
  if (before.mustSupport === true && given.mustSupport === false && !isNewSlice)
    run.error(node, 'value', 'cannot be false, since it is true in the parent', undefined, '.mustSupport');
  if (given.isModifier !== undefined && given.isModifier !== (before.isModifier === true) && !isExtension(change))
    run.error(node, 'value', 'cannot be changed by a profile', undefined, '.isModifier');
};

/** A warning, since published guides weaken bindings, US Core among them. */
const keepsBindingStrength: Rule = ({ node, given, before }, run) => {
  const [was = '', is = ''] = [before?.binding?.strength, given.binding?.strength];
  if (!is || STRENGTHS.indexOf(is) >= STRENGTHS.indexOf(was) || STRENGTHS.indexOf(was) < 2) return;
  run.warn(node, 'value', `should not weaken the parent's ${was} binding to ${is}`, undefined, '.binding.strength');
};

const keepsFixedValue: Rule = ({ node, given, before }, run) => {
  const was = before && choiceOf(before, 'fixed');
  const is = choiceOf(given, 'fixed') ?? choiceOf(given, 'pattern');
  if (was === undefined || is === undefined || matchesPattern(was, is)) return;
  run.error(node, 'value', `cannot change the value that the parent fixes, ${JSON.stringify(was).slice(0, 200)}`);
};

const keepsSlicing: Rule = ({ node, given: { slicing: is }, before }, run) => {
  const was = before?.sliceName === node.text('sliceName') ? before?.slicing : undefined;
  if (!was || !is) return;
  const paths = is.discriminator?.map(({ path }) => path);
  const dropped = paths && was.discriminator?.find(({ path }) => !paths.includes(path));
  const fault =
    (dropped && `must keep the parent's discriminator ${dropped.path}`) ||
    (was.ordered && is.ordered === false && "must stay ordered, as the parent's is") ||
    (is.rules &&
      SLICING_RULES.indexOf(is.rules) < SLICING_RULES.indexOf(was.rules ?? '') &&
      `cannot be ${is.rules}, since the parent's is ${was.rules}`);
  if (fault) run.error(node, 'value', fault, undefined, '.slicing');
};

const sliceFitsSlicing: Rule = ({ node, given, sliced, result }, run) => {
  if (!sliced || given.sliceName === undefined) return;
  const { slicing, max, sliceName } = sliced.element;
  const least = sliced.slices
    .slice(0, sliced.slices.indexOf(result) + 1)
    .reduce((sum, { element }) => sum + (element.min ?? 0), 0);
  if (given.max !== undefined && given.max !== '*' && maxOf(given) > maxOf(sliced.element))
    run.error(node, 'value', `exceeds ${max}, the maximum of the sliced element`, undefined, '.max');
  if (given.min && least > maxOf(sliced.element))
    run.error(node, 'value', `makes the slices need ${least} items, but ${max} are allowed`, undefined, '.min');
  if (given.sliceName === DEFAULT_SLICE && slicing?.rules !== 'closed')
    run.error(node, 'value', 'is only for a closed slicing', undefined, '.sliceName');
  // Tools give a name to an element that is not sliced, and HL7's validator lets one such name pass.
  if (!slicing && !sliceName && sliced.slices.length > 1)
    run.error(node, 'structure', `is a slice of ${sliced.element.path}, which has no slicing`);
};

const profilesHaveTheirTypes: Rule = ({ node, before, find }, run) => {
  for (const type of node.named('type')) {
    const code = type.text('code') ?? '';
    for (const profile of type.named('profile')) {
      const found = profile.object ? undefined : find(String(profile.value))?.type;
      if (!found || isA(found, code) || code.includes(':')) continue;
      run.error(profile, 'value', `must be a profile of ${code}, not of ${found}`);
    }
    const targets = before?.type?.find((each) => codeOf(each) === code)?.targetProfile;
    const allowed = targets?.map((canonical) => find(canonical)?.type ?? 'Resource');
    for (const target of type.named('targetProfile')) {
      const found = find(String(target.value))?.type;
      if (!found || !allowed || allowed.some((each) => isA(found, each))) continue;
      run.error(target, 'value', `must be a profile of ${allowed.join(' or ')}, as in the parent, not of ${found}`);
    }
  }
};

const RULES = [
  keepsFlags,
  keepsBindingStrength,
  keepsFixedValue,
  keepsSlicing,
  sliceFitsSlicing,
  profilesHaveTheirTypes,
];

interface Place {
  tree: Tree;
  sliced?: Tree;
  /** Whether a slice on the way is missing, so that the sliced element stood in for it. */
  lacksSlice: boolean;
  /** The position of each step among its siblings. */
  order: number[];
}

function placeOf(root: Tree, steps: readonly Step[]): Place | undefined {
  const place: Place = { tree: root, lacksSlice: false, order: [] };
  for (const { name, slice } of steps.slice(1)) {
    const { children } = place.tree;
    const own = children.find((each) => each.name === name || each.name === `${name}[x]`);
    const child = own ?? choiceNamed(children, name)?.[0];
    if (!child) return undefined;
    place.order.push(children.indexOf(child));
    place.tree = child;
    place.sliced = undefined;
    for (const part of (own ? slice : name)?.split('/') ?? []) {
      const found = place.tree.slices.find(({ element }) => element.sliceName?.split('/').at(-1) === part);
      place.lacksSlice ||= !found;
      if (found) [place.sliced, place.tree] = [place.tree, found];
    }
  }
  return place;
}

/** Whether an element comes before the previous one in the parent. Another slice starts the order again. */
function isOutOfOrder(steps: readonly Step[], order: number[], previous: { steps: Step[]; order: number[] }): boolean {
  for (const [at, position] of order.entries()) {
    const other = previous.order[at];
    if (other !== position) return other !== undefined && position < other;
    const [step, last] = [steps[at + 1], previous.steps[at + 1]];
    if (step?.slice !== last?.slice || step?.name !== last?.name) return false;
  }
  return false;
}

function checkChanges(profile: StructureDefinition, nodes: readonly Node[], find: FindStructure, run: Run): void {
  const made = treeOf(snapshotOf({ ...profile, snapshot: undefined }, find));
  const base = find(profile.baseDefinition ?? '', profile);
  const parent = base && treeOf(snapshotOf(base, find));
  let previous = { steps: [] as Step[], order: [] as number[] };
  for (const [at, [given, steps]] of [...withSteps(profile.differential?.element ?? [])].entries()) {
    const [node, place, old] = [nodes[at], placeOf(made, steps), parent && placeOf(parent, steps)];
    if (!node || !place) continue;
    if (isOutOfOrder(steps, place.order, previous))
      run.error(node, 'structure', `must come before ${nodes[at - 1]?.text('path')}, as it does in the parent`);
    previous = { steps, order: place.order };
    const change: Change = {
      node,
      given,
      result: place.tree,
      sliced: place.sliced,
      before: old?.tree.element,
      isNewSlice: old?.lacksSlice ?? false,
      find: (canonical) => find(canonical, profile),
    };
    for (const rule of RULES) rule(change, run);
  }
}

export const differentialFitsParent: Check = (node, run) => {
  const { value } = node;
  if (!isResource(value) || value.derivation !== 'constraint' || !value.differential || value.kind === 'logical')
    return;
  const elements = node.named('differential')[0]?.named('element') ?? [];
  let isComplete = true;
  const find: FindStructure = (canonical, from) => {
    const found = run.library.canonicals.resolve('StructureDefinition', canonical, from);
    isComplete &&= found !== undefined;
    return found;
  };
  try {
    checkChanges(value, elements, find, run);
  } catch (error) {
    // Any other error comes from a fault of structure, which has been reported.
    if (!(error instanceof ProfileError)) return;
    const at = elements.find((element) => (element.text('id') ?? element.text('path')) === error.element) ?? node;
    if (isComplete) run.error(at, 'invalid', `does not fit the parent profile: ${error.message}`);
    else run.warn(at, 'not-found', `could not be checked against the parent profile: ${error.message}`);
  }
};
