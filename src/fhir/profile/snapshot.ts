/** Makes a profile's snapshot from its differential and its parent's snapshot (profiling.html#snapshot). No I/O. */
import { isA } from '../validate/node.ts';
import {
  CORE,
  codeOf,
  type ElementDefinition,
  extensionValue,
  type FindStructure,
  maxOf,
  ProfileError,
  type StructureDefinition,
  type TypeReference,
} from './structure.ts';
import {
  choiceNamed,
  cloneTree,
  elementAt,
  elementsOfTree,
  MOST_ELEMENTS,
  type Step,
  sizeOf,
  sliceOf,
  type Tree,
  tooLarge,
  treeOf,
  typeNamed,
  withSteps,
} from './tree.ts';

interface Making {
  definition: StructureDefinition;
  find: FindStructure;
  /** The profiles whose snapshots wait for this one. */
  waiting: readonly StructureDefinition[];
  /** How many elements have been added to the parent's. */
  added: number;
  newSlices: Set<Tree>;
}

const BY_TYPE = { discriminator: [{ type: 'type', path: '$this' }], rules: 'open' };
const BY_URL = { discriminator: [{ type: 'value', path: 'url' }], rules: 'open' };

const made = new WeakMap<FindStructure, WeakMap<StructureDefinition, ElementDefinition[]>>();

/** The published snapshot, or else a generated one. Throws a ProfileError. Results are cached by `find`. */
export function snapshotOf(
  definition: StructureDefinition,
  find: FindStructure,
  waiting: readonly StructureDefinition[] = [],
): ElementDefinition[] {
  if (definition.snapshot?.element?.length) return definition.snapshot.element;
  if (waiting.includes(definition)) throw new ProfileError(`${definition.url} is derived from itself`);
  const cache = made.get(find) ?? new WeakMap();
  made.set(find, cache);
  const elements =
    cache.get(definition) ??
    generate({ definition, find, waiting: [...waiting, definition], added: 0, newSlices: new Set() });
  cache.set(definition, elements);
  return elements;
}

function generate(making: Making): ElementDefinition[] {
  const { baseDefinition, differential, type, derivation } = making.definition;
  if (!baseDefinition) throw new ProfileError('it has neither a snapshot nor a baseDefinition');
  if (derivation === 'specialization') throw new ProfileError('it defines a new type, and has no snapshot');
  const root = load(baseDefinition, making, 'its parent');
  if (type !== root.name) throw new ProfileError(`its type is ${type}, but its parent is a profile of ${root.name}`);
  for (const [change, [first, ...steps]] of withSteps(differential?.element ?? [])) {
    const id = change.id ?? change.path;
    if (first?.name !== root.name) throw new ProfileError(`is not an element of ${root.name}`, id);
    const tree = steps.reduce((parent, step) => descend(parent, step, id, making), root);
    constrain(tree, change, id, making);
  }
  return elementsOfTree(root);
}

function load(canonical: string, { definition, find, waiting }: Making, role: string, id?: string): Tree {
  const found = find(canonical, definition);
  if (!found) throw new ProfileError(`${role} ${canonical} is not loaded`, id);
  try {
    return treeOf(snapshotOf(found, find, waiting));
  } catch (error) {
    if (!(error instanceof ProfileError)) throw error;
    throw new ProfileError(`${role} ${canonical} cannot be used: ${error.message}`, id);
  }
}

function descend(parent: Tree, { name, slice }: Step, id: string, making: Making): Tree {
  function count(trees: readonly Tree[]): void {
    making.added += sizeOf(trees);
    if (making.added > MOST_ELEMENTS) throw tooLarge();
  }
  function make(sliced: Tree, sliceName: string): Tree {
    const made = newSlice(sliced, sliceName);
    count([made]);
    making.newSlices.add(made);
    return made;
  }
  if (parent.children.length === 0) {
    unfold(parent, id, making);
    count(parent.children);
  }
  const child = parent.children.find((each) => each.name === name || each.name === `${name}[x]`);
  if (child) return slice ? sliceOf(child, slice, make) : child;
  const [choice] = choiceNamed(parent.children, name) ?? [];
  if (!choice) throw new ProfileError(`names ${name}, which is not an element of ${parent.element.path}`, id);
  return sliceOf(choice, name, make);
}

/** Gives an element the children of its type, of its type's profile or of its content reference. */
function unfold(tree: Tree, id: string, making: Making): void {
  const { contentReference, type: types = [], ...rest } = tree.element;
  if (contentReference) {
    const path = contentReference.slice(contentReference.indexOf('#') + 1);
    const target = elementAt(load(CORE + path.split('.', 1)[0], making, 'needs a type, and', id), path);
    tree.children = target?.children ?? [];
    tree.element = { ...rest, path: tree.element.path, type: target?.element.type };
    return;
  }
  const [type] = types;
  if (!type) return;
  // Several types have in common only what every element has.
  const code = types.every((each) => codeOf(each) === codeOf(type)) ? codeOf(type) : 'Element';
  const [profile] = types.length === 1 && type.profile?.length === 1 ? type.profile : [];
  const root = load(profile ?? CORE + code, making, 'needs a type, and', id);
  const part = profile && extensionValue(type._profile?.[0], 'elementdefinition-profile-element');
  tree.children = (part ? elementAt(root, part) : root)?.children ?? [];
}

/** A slice starts from the rules of what it slices, but for the minimum. */
function newSlice(sliced: Tree, sliceName: string): Tree {
  const { slicing, ...rules } = sliced.element;
  const code = typeNamed(sliced, sliceName);
  const implied = code ? BY_TYPE : /^(?:modifierE|e)xtension$/.test(sliced.name) ? BY_URL : undefined;
  if (!slicing && implied && !rules.sliceName) sliced.element = { ...sliced.element, slicing: implied };
  const type = code ? rules.type?.filter((each) => codeOf(each) === code) : rules.type;
  const element = { ...rules, path: sliced.element.path, sliceName, min: 0, type };
  // The children of a choice with several types are not those of one type.
  const children = type?.length === rules.type?.length ? sliced.children.map(cloneTree) : [];
  return { name: sliced.name, element, children, slices: [] };
}

function constrain(tree: Tree, change: ElementDefinition, id: string, { definition, newSlices }: Making): void {
  const before = tree.element;
  const { constraint = [], sliceName, base, ...replaced } = change;
  const element: ElementDefinition = { ...before, ...replaced, path: before.path };
  // The sliced element's own maximum counts the items of all its slices, so a greater one on a new slice is harmless.
  if (newSlices.has(tree) && maxOf(element) > maxOf(before)) element.max = before.max;
  checkCardinality(before, element, id);
  if (change.type) element.type = change.type.map((type) => narrowed(type, before.type, id));
  if (change.binding) element.binding = { ...before.binding, ...change.binding };
  if (change.slicing) element.slicing = { ...before.slicing, ...change.slicing };
  const added = constraint.filter(
    ({ key, expression }) => !before.constraint?.some((old) => old.key === key && old.expression === expression),
  );
  if (added.length > 0) {
    element.constraint = [...(before.constraint ?? []), ...added.map((each) => ({ source: definition.url, ...each }))];
  }
  // A slice's children now come from its profile. Those of the sliced element still apply to every item.
  const profilesOf = ({ type }: ElementDefinition) => String(type?.flatMap(({ profile }) => profile ?? []));
  if (before.sliceName && profilesOf(before) === '' && profilesOf(element) !== '' && tree.name.endsWith('xtension')) {
    tree.children = [];
  }
  tree.element = element;
}

function checkCardinality(before: ElementDefinition, after: ElementDefinition, id: string): void {
  const shown = ({ min = 0, max = '*' }: ElementDefinition) => `${min}..${max}`;
  const min = after.min ?? 0;
  if (min < (before.min ?? 0) || maxOf(after) > maxOf(before)) {
    throw new ProfileError(`widens the cardinality ${shown(before)} to ${shown(after)}`, id);
  }
  if (!(min <= maxOf(after))) throw new ProfileError(`has the impossible cardinality ${shown(after)}`, id);
}

/** A type that a differential repeats keeps the profiles that it had. */
function narrowed(type: TypeReference, allowed: readonly TypeReference[] | undefined, id: string): TypeReference {
  if (!allowed?.length) return type;
  const code = codeOf(type);
  const same = allowed.find((each) => codeOf(each) === code);
  if (same) return { ...same, ...type };
  if (allowed.some((each) => isA(code, codeOf(each)) || each.code?.includes('/'))) return type;
  throw new ProfileError(`cannot be of type ${code}, since its parent allows ${allowed.map(codeOf).join(', ')}`, id);
}
