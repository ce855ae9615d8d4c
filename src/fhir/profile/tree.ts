/** A snapshot's flat list of elements as a tree of children and slices. */
import { capitalized } from '../../text/capitalized.ts';
import { codeOf, type ElementDefinition, ProfileError } from './structure.ts';

export interface Tree {
  /** The last step of the path, with `[x]` for a choice. */
  name: string;
  element: ElementDefinition;
  children: Tree[];
  /** A reslice `a/b` is among the slices of `a`. */
  slices: Tree[];
}

export interface Step {
  name: string;
  slice?: string;
}

/** Anyone who may call `$validate` can send a profile, and slices within slices multiply. */
export const MOST_ELEMENTS = 20_000;
const DEEPEST = 50;

export const tooLarge = (): ProfileError => new ProfileError(`it has more than ${MOST_ELEMENTS} elements`);

export const sizeOf = (trees: readonly Tree[]): number =>
  trees.reduce((size, { children, slices }) => size + 1 + sizeOf(children) + sizeOf(slices), 0);

/** Each element with the steps of its id. An element with no id belongs to the slices that were last opened. */
export function* withSteps(elements: readonly ElementDefinition[]): Generator<[ElementDefinition, Step[]]> {
  if (elements.length > MOST_ELEMENTS) throw tooLarge();
  let previous: Step[] = [];
  for (const element of elements) {
    if (typeof element?.path !== 'string') throw new ProfileError('an element has no path');
    const names = element.path.split('.');
    if (names.length > DEEPEST) throw new ProfileError(`a path has more than ${DEEPEST} steps`);
    const given = element.id?.split('.').map((step) => step.split(':'));
    const steps = names.map((name, at): Step => {
      const isLast = at === names.length - 1;
      if (given?.length === names.length) {
        const [own = name, slice] = given[at] ?? [];
        // A snapshot may give `value[x]:valueQuantity` the path `valueQuantity`.
        return { name: own.endsWith('[x]') && slice ? own : name, slice: (isLast && element.sliceName) || slice };
      }
      const isWithin = names.slice(0, at + 1).every((each, index) => previous[index]?.name === each);
      return { name, slice: isLast ? element.sliceName : isWithin ? previous[at]?.slice : undefined };
    });
    previous = steps;
    yield [element, steps];
  }
}

/** The choice among `children` that a name such as `valueQuantity` stands for, and the type that it names. */
export function choiceNamed(children: readonly Tree[], name: string): [Tree, string] | undefined {
  for (const child of children) {
    const code = typeNamed(child, name);
    if (code) return [child, code];
  }
  return undefined;
}

export function typeNamed({ name, element }: Tree, key: string): string | undefined {
  if (!name.endsWith('[x]')) return undefined;
  return element.type?.map(codeOf).find((code) => name.slice(0, -3) + capitalized(code) === key);
}

/** Finds a slice or reslice, making those on the way to it that are not there. */
export function sliceOf(sliced: Tree, sliceName: string, make: (parent: Tree, sliceName: string) => Tree): Tree {
  const parts = sliceName.split('/', DEEPEST);
  return parts.reduce((parent, _, at) => {
    const name = parts.slice(0, at + 1).join('/');
    const known = parent.slices.find(({ element }) => element.sliceName === name);
    if (known) return known;
    const slice = make(parent, name);
    parent.slices.push(slice);
    return slice;
  }, sliced);
}

/** Published snapshots skip elements, and name a choice by its type. Neither stops this. */
export function treeOf(elements: readonly ElementDefinition[]): Tree {
  const blank = (name: string, element: ElementDefinition): Tree => ({ name, element, children: [], slices: [] });
  const [first] = elements;
  if (!first) throw new ProfileError('its snapshot has no elements');
  const root = blank(first.path, first);
  for (const [element, steps] of withSteps(elements)) {
    let tree = root;
    for (const step of steps.slice(1)) {
      const [choice] = choiceNamed(tree.children, step.name) ?? [];
      let child = tree.children.find(({ name }) => name === step.name) ?? choice;
      if (!child) {
        child = blank(step.name, { path: `${tree.element.path}.${step.name}` });
        tree.children.push(child);
      }
      const slice = child === choice ? step.name : step.slice;
      tree = slice
        ? sliceOf(child, slice, ({ name, element }, sliceName) => blank(name, { path: element.path, sliceName }))
        : child;
    }
    const { sliceName } = tree.element;
    if (tree !== root) tree.element = sliceName === undefined ? element : { ...element, sliceName };
  }
  return root;
}

export function cloneTree({ name, element, children, slices }: Tree): Tree {
  return { name, element, children: children.map(cloneTree), slices: slices.map(cloneTree) };
}

/** The element at an id, if the tree has it. */
export function elementAt(root: Tree, id: string): Tree | undefined {
  const everySlice = (tree: Tree): Tree[] => tree.slices.flatMap((slice) => [slice, ...everySlice(slice)]);
  let tree: Tree | undefined = root;
  for (const step of id.split('.').slice(1)) {
    const [name, slice] = step.split(':');
    tree = tree?.children.find((child) => child.name === name);
    if (tree && slice) tree = everySlice(tree).find(({ element }) => element.sliceName === slice);
  }
  return tree;
}

/** The elements in a snapshot's order, each with the id and path of its place. */
export function elementsOfTree(tree: Tree, path = tree.name, baseId = path): ElementDefinition[] {
  const id = tree.element.sliceName && path.includes('.') ? `${baseId}:${tree.element.sliceName}` : baseId;
  return [
    { ...tree.element, id, path },
    ...tree.children.flatMap((child) => elementsOfTree(child, `${path}.${child.name}`, `${id}.${child.name}`)),
    ...tree.slices.flatMap((slice) => elementsOfTree(slice, path, baseId)),
  ];
}
