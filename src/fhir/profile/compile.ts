/** Compiles a profile's elements to closures. What base R4 already checks is left out. */
import { isPrimitiveType } from '../definitions.ts';
import { coreDefinition } from '../terminology/core.ts';
import { bindingChecks, maxValueSetOf } from './bindings.ts';
import { childrenCheck, type ElementRules } from './children.ts';
import { membershipTest, parsePath, type Test, urlOf } from './discriminators.ts';
import { addedInvariants, invariantCheck, isFromCore } from './invariants.ts';
import { sequence } from './narrow.ts';
import type { Check, Library } from './run.ts';
import { type GroupCheck, type Slice, slicingCheck } from './slicing.ts';
import {
  CORE,
  type Constraint,
  codeOf,
  type Discriminator,
  type ElementDefinition,
  maxOf,
  type StructureDefinition,
  withoutVersion,
} from './structure.ts';
import type { Tree } from './tree.ts';
import { typeChecks } from './types.ts';
import { choiceOf, valueChecks } from './values.ts';

interface Compiling {
  definition: StructureDefinition;
  label: string;
  library: Library;
}

const BY_TYPE: Discriminator[] = [{ type: 'type', path: '$this' }];

const sourceOf = ({ element }: Tree, { label }: Compiling): string => `${element.id ?? element.path} in ${label}`;

/** R4's own definition of an element, by its path in a resource or a data type. */
export function coreElement(path: string): ElementDefinition | undefined {
  const definition: StructureDefinition | undefined = coreDefinition(
    'StructureDefinition',
    CORE + path.split('.', 1)[0],
  );
  return definition?.snapshot?.element?.find((element) => element.path === path);
}

/** The check of one item of an element, or undefined if the profile adds nothing to it. */
export function compileItem(tree: Tree, compiling: Compiling): Check | undefined {
  const { definition, library } = compiling;
  const { element } = tree;
  const source = sourceOf(tree, compiling);
  const children = compileChildren(tree, compiling);
  return sequence([
    ...typeChecks(element, definition, library, source),
    ...valueChecks(element, source),
    ...(hasCoreBinding(element) ? [] : bindingChecks(element, definition, library, source)),
    ...(children ? [children] : []),
    ...addedInvariants(element).map((each) => invariantCheck(each, isLenient(each, compiling), source)),
  ]);
}

function hasCoreBinding({ binding, base }: ElementDefinition): boolean {
  const core = binding && base && coreElement(base.path)?.binding;
  if (!binding || !core || core.strength !== binding.strength) return false;
  const same =
    core.valueSet === binding.valueSet ||
    withoutVersion(core.valueSet ?? '') === binding.valueSet?.replace('|4.0.1', '');
  return same && maxValueSetOf(binding) === maxValueSetOf(core);
}

/** Whether an invariant comes from one of R4's own profiles. Snapshots do not always give the source. */
function isLenient(constraint: Constraint, { definition, library }: Compiling): boolean {
  if (constraint.source) return isFromCore(constraint);
  const seen = new Set<StructureDefinition>();
  for (let each: StructureDefinition | undefined = definition; each && !seen.has(each); ) {
    seen.add(each);
    const all = each.url?.startsWith(CORE)
      ? (each.snapshot?.element ?? []).flatMap((element) => element.constraint ?? [])
      : [];
    if (all.some(({ key, expression }) => key === constraint.key && expression === constraint.expression)) return true;
    each = each.baseDefinition
      ? library.canonicals.resolve('StructureDefinition', each.baseDefinition, each)
      : undefined;
  }
  return false;
}

function compileChildren(tree: Tree, compiling: Compiling): Check | undefined {
  const elements: ElementRules[] = [];
  const own: Check[] = [];
  const isPrimitive =
    tree.element.type?.every((type) => isPrimitiveType(codeOf(type))) ?? isPrimitiveType(tree.element.path);
  for (const child of tree.children) {
    if (isPrimitive && child.name === 'value') {
      own.push(primitiveValueCheck(child, compiling));
      continue;
    }
    const rules = compileElement(child, compiling);
    if (rules) elements.push(rules);
  }
  return sequence(elements.length === 0 ? own : [...own, childrenCheck(elements)]);
}

const isRequired = ({ element, slices }: Tree): boolean => Boolean(element.min) || slices.some(isRequired);

/** Without `[x]`, also where a snapshot has renamed a choice to its one type. */
function nameOf({ name, element }: Tree): string {
  const base = element.base?.path ?? '';
  return (base.endsWith('[x]') ? base.slice(base.lastIndexOf('.') + 1) : name).replace('[x]', '');
}

/** The `value` of a primitive is the primitive itself. Requiring it forbids an extension in its place. */
function primitiveValueCheck(tree: Tree, compiling: Compiling): Check {
  const source = sourceOf(tree, compiling);
  const check = sequence(valueChecks(tree.element, source));
  return (node, run) => {
    if (node.value === undefined) {
      if (tree.element.min) run.error(node, 'required', 'must have a value, and not only extensions', source);
    } else if (maxOf(tree.element) === 0)
      run.error(node, 'structure', 'may have only extensions, and no value', source);
    else check?.(node, run);
  };
}

function compileElement(tree: Tree, compiling: Compiling): ElementRules | undefined {
  const name = nameOf(tree);
  const { element } = tree;
  const { base } = element;
  const min = element.min === 1 && base?.min === 1 ? 0 : (element.min ?? 0);
  const max = element.max === base?.max ? Number.POSITIVE_INFINITY : maxOf(element);
  const check = compileItem(tree, compiling);
  const step = `.${name}`;
  const slicing = compileSlicing(tree, step, [], compiling);
  if (!check && !slicing && min === 0 && max === Number.POSITIVE_INFINITY) return undefined;
  return { name, step, min, max, isRequired: isRequired(tree), check, slicing, source: sourceOf(tree, compiling) };
}

/** A reslice with no slicing of its own is told apart by the discriminators that it inherits. */
function compileSlicing(
  tree: Tree,
  step: string,
  inherited: Discriminator[],
  compiling: Compiling,
): GroupCheck | undefined {
  const { slicing, id, path } = tree.element;
  const rules = slicing?.rules ?? 'open';
  // Snapshots repeat a slicing on slices and choices without repeating its slices.
  const isClosed = rules === 'closed' && !tree.element.sliceName && !tree.name.endsWith('[x]');
  if (tree.slices.length === 0 && !isClosed) return undefined;
  const discriminators = slicing?.discriminator ?? (tree.name.endsWith('[x]') ? BY_TYPE : inherited);
  for (const discriminator of discriminators) parsePath(discriminator.path, id ?? path);
  const slices = tree.slices.map((slice) => compileSlice(slice, step, discriminators, compiling));
  return slicingCheck({ slices, rules, isOrdered: slicing?.ordered === true, step, source: sourceOf(tree, compiling) });
}

function compileSlice(tree: Tree, step: string, discriminators: Discriminator[], compiling: Compiling): Slice {
  const { element } = tree;
  const check = compileItem(tree, compiling) ?? (() => {});
  const whole = { check };
  const byWholeDefinition: Test = (node, run) => run.passes(run.against(node, whole));
  // A reslice that its inherited discriminators cannot tell from its parent goes by its whole definition.
  const isReslice = element.sliceName?.includes('/');
  // The test is made on first use, since it may need profiles that name this one.
  let test: Test | undefined;
  return {
    name: element.sliceName ?? '',
    hint: hintOf(tree),
    source: sourceOf(tree, compiling),
    min: element.min ?? 0,
    max: maxOf(element),
    check,
    test(node, run) {
      const isUndivided = isReslice && discriminators.every(({ path }) => path === 'url');
      test ??=
        (isUndivided ? undefined : membershipTest(tree, discriminators, compiling.definition, compiling.library)) ??
        byWholeDefinition;
      return test(node, run);
    },
    reslices: compileSlicing(tree, step, discriminators, compiling),
  };
}

/** What most plainly marks the items of a slice. */
function hintOf(tree: Tree): string {
  const marks = [tree, ...tree.children].map(({ name, element }, at) => {
    const value = choiceOf(element, 'pattern') ?? choiceOf(element, 'fixed');
    const valueSet = at === 0 && element.binding?.strength === 'required' && `a code of ${element.binding.valueSet}`;
    return value === undefined ? valueSet : `${at === 0 ? '' : `${name} `}${JSON.stringify(value).slice(0, 200)}`;
  });
  const [mark] = tree.name.endsWith('xtension') ? urlOf(tree) : marks.filter(Boolean);
  return mark ? ` (${mark})` : '';
}
