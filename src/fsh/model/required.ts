// The required elements that an instance leaves out, and that SUSHI cannot fill in from its profile.
import type { Token } from '../syntax/tokens.ts';
import type { Statement } from '../syntax/tree.ts';
import { type Element, soleType } from './element.ts';
import type { Model } from './model.ts';
import { childNames, childOf, layersOf, type Place, sliceNames, slicePlace } from './paths.ts';
import { valueTokens } from './values.ts';

/** One occurrence of an element in an instance. */
export interface Item {
  place: Place;
  /** Its place before a rule told its type. */
  readonly origin: Place;
  /** How many rules have had it on their own path. */
  visits: number;
  readonly parent: Item | undefined;
  /** Its step in a path, for messages. */
  readonly step: string;
  readonly index: number;
  /** Its children, by element and slice. */
  lists: List[] | undefined;
  /** Whether a rule gives it or a descendant a value. */
  isSet: boolean;
  /** The rule that gives it a value as a whole. */
  assignment: Statement | undefined;
  /** Whether it holds a resource whose type a rule has told. */
  isRetyped: boolean;
}

/** The items of one element or slice. */
export interface List {
  readonly key: string;
  readonly place: Place;
  /** The index that `[=]` stands for. */
  last: number;
  readonly items: Item[];
}

export function newItem(place: Place, parent?: Item, step = '', index = 0): Item {
  return {
    place,
    origin: place,
    visits: 0,
    parent,
    step,
    index,
    lists: undefined,
    isSet: false,
    assignment: undefined,
    isRetyped: false,
  };
}

const labelOf = ({ step, index }: Item) => (index > 0 ? `${step}[${index}]` : step);

interface Missing {
  readonly message: string;
  /** False if a profile that is not at hand may fill it in, or if SUSHI may let it pass. */
  readonly isCertain: boolean;
}

const MOST_DEPTH = 6;

const hasValue = ({ element, shadows }: Place) => [element, ...shadows].some(({ assigned }) => assigned);

/** Some published snapshots leave an element optional though one of its slices is not. */
function isRequired({ element }: { element: Element | undefined }): boolean {
  if (!element) return false;
  return element.min > 0 || (element.slices.size > 0 && [...element.slices.values()].some(({ min }) => min > 0));
}

/** SUSHI copies the fixed values and patterns of required elements into an instance. */
function isImplied(place: Place, model: Model, depth = 0): boolean {
  if (hasValue(place) || (depth > 0 && place.isPartial && !place.element.isPartial)) return true;
  if (place.element.types?.some(({ profiles }) => profiles.some((url) => !model.structure(url)?.root.types)))
    return true;
  const slices = place.slice === undefined ? sliceNames(place).map((name) => slicePlace(place, name)) : [];
  const children = childNames(place, model).map((name) => childOf(place, name, model));
  const implies = (inner: Place | undefined) => inner && isRequired(inner) && isImplied(inner, model, depth + 1);
  return depth < MOST_DEPTH && [...slices, ...children].some(implies);
}

/** The children that a value in FSH's own syntax sets; undefined for an Instance, which is judged by itself. */
function partsOf(tokens: readonly Token[], type: string | undefined): string[] | undefined {
  const has = (kind: Token['kind']) => tokens.some((token) => token.kind === kind);
  const [first] = tokens;
  if (has('colon') || first?.kind === 'word' || /^[a-z]/.test(type ?? 'x')) return undefined;
  if (first?.kind === 'reference') return ['reference', ...(has('string') ? ['display'] : [])];
  const display = has('string') ? ['display', 'unit'] : [];
  const system = tokens.some(({ kind, text }) => kind === 'unit' || (kind === 'code' && !text.startsWith('#')));
  return ['coding', 'concept', 'code', ...(system ? ['system'] : []), ...(has('number') ? ['value'] : []), ...display];
}

const depthOf = ({ parent }: Item): number => (parent ? depthOf(parent) + 1 : 0);

function pathOf(item: Item | undefined, name: string): string {
  return item?.parent ? pathOf(item.parent, `${labelOf(item)}.${name}`) : name;
}

/** What every item at one place must have. */
interface Demands {
  /** Each required child, with its required slices. */
  readonly children: readonly { place: Place; slices: readonly Place[] }[];
  readonly hasChoice: boolean;
}

/** Undefined where a pattern, or a profile that is not at hand, may fill in anything. */
function demandsOf(place: Place, isRoot: boolean, model: Model): Demands | undefined {
  if (hasValue(place) || (!isRoot && layersOf(place, model).isPartial)) return undefined;
  const { layers } = layersOf(place, model);
  const names = childNames(place, model);
  const mayBeRequired = (name: string) => layers.some(({ children }) => isRequired({ element: children.get(name) }));
  const children = names.filter(mayBeRequired).flatMap((name) => childOf(place, name, model) ?? []);
  const slicesOf = (child: Place) => sliceNames(child).flatMap((name) => slicePlace(child, name) ?? []);
  return {
    hasChoice: names.some((name) => name.endsWith('[x]')),
    children: children
      .filter(isRequired)
      .map((child) => ({ place: child, slices: slicesOf(child).filter(({ element }) => element.min > 0) })),
  };
}

/** The names of the types that an item gives to one choice, if there are several. */
function rivalChoices(children: readonly Item[]): string[] | undefined {
  const chosen = children.filter(
    (item) => item.isSet && item.place.name.endsWith('[x]') && !labelOf(item).includes('['),
  );
  for (const { place } of chosen.slice(1)) {
    const rivals = chosen.filter((other) => other.place.name === place.name);
    if (rivals.length > 1) return rivals.map(labelOf);
  }
  return undefined;
}

const known = new WeakMap<Place, Demands | undefined>();

/** What is missing in `top` and below. `given` names the top-level elements that SUSHI sets; it also sets `meta.profile`. */
export function missingElements(top: Item, given: readonly string[], model: Model): Missing[] {
  let root = top;
  while (root.parent) root = root.parent;
  const missing: Missing[] = [];
  const lacks = (item: Item, child: Place): void => {
    const { name, slice } = child;
    const step = slice === undefined ? name : name.endsWith('[x]') ? slice : `${name}[${slice}]`;
    if (isImplied(child, model)) {
      // SUSHI makes the element for the values that it implies, and the rest of it is then missed.
      if (depthOf(item) < MOST_DEPTH) visit(newItem(child, item, step));
      return;
    }
    const message = `${root.place.name} requires ${pathOf(item, step)}, which this Instance does not set.`;
    missing.push({ message, isCertain: !child.isPartial });
  };
  const visit = (item: Item) => {
    const { place, lists } = item;
    if (!known.has(place)) known.set(place, demandsOf(place, item === root, model));
    const demands = known.get(place);
    if (demands && (lists || demands.children.length > 0)) inspect(item, demands);
  };
  const inspect = (item: Item, demands: Demands) => {
    const { place, assignment, lists = [] } = item;
    const claimed = item.parent === root && place.name === 'meta' ? ['profile'] : [];
    const supplied =
      item === root ? given : assignment ? partsOf(valueTokens(assignment), soleType(place.element)) : claimed;
    if (!supplied) return;
    let children: Item[] = [];
    for (const { items } of lists)
      for (const inner of items.length > 1 ? Object.values(items) : items) children.push(inner);
    const rivals = demands.hasChoice ? rivalChoices(children) : undefined;
    if (rivals) {
      const message = `A choice takes one type, but this Instance sets ${pathOf(item, rivals.join(' and '))}.`;
      missing.push({ message, isCertain: false });
    }
    for (const { place: child, slices } of demands.children) {
      if (supplied.includes(child.name)) continue;
      const own = lists.filter((list) => list.place.name === child.name);
      const names = own.map((list) => list.place.slice);
      if (slices.length === 0) {
        if (!own.some((list) => list.items.some(({ isSet }) => isSet) || isImplied(list.place, model)))
          lacks(item, child);
      } else if (names.includes(undefined)) {
        // Items without a slice name may be any slice, and take on the values of the required ones.
        children = children.filter((inner) => inner.place.name !== child.name);
      } else {
        for (const slice of slices)
          if (!names.some((name) => `${name}/`.startsWith(`${slice.slice}/`))) lacks(item, slice);
      }
    }
    for (const inner of children) if (inner.isSet && !inner.isRetyped) visit(inner);
  };
  visit(top);
  return missing;
}
