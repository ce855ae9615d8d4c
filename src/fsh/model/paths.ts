// Follows an FSH path through a structure's elements.
import type { Rule } from '../lint/expand.ts';
import { choiceName, copyOf, type Element, newElement, sliceOf, soleType, typeOf } from './element.ts';
import { closest, type Fault, isSlip, listOf, type Part, partOf } from './faults.ts';
import type { Model } from './model.ts';
import { lineageOf, type Structure } from './structure.ts';

/** One step of a path: `component[systolic][0]`. */
export interface Segment {
  readonly text: string;
  /** The text without the index. */
  readonly list: string;
  readonly name: string;
  readonly slices: readonly string[];
  /** A number, `+` or `=`. */
  readonly index: string | undefined;
}

/** An element as a path reaches it. */
export interface Place {
  readonly element: Element;
  /** The same element outside the slices and profiles on the way. What they say holds here too. */
  readonly shadows: readonly Element[];
  readonly isPartial: boolean;
  readonly structure: Structure;
  /** The element's own name, with `[x]` for a choice, and the name of the slice. */
  readonly name: string;
  readonly slice?: string;
  /** For a slice, the element that it slices. */
  readonly sliced?: Place;
  /** Whether the brackets name one target of a reference, as in `performer[Practitioner]`. */
  readonly isTarget?: boolean;
}

const NO_SLICES: readonly string[] = [];

/** Undefined if brackets are empty or do not pair up. SUSHI overlooks a stray dot. */
export function segmentsOf(path: string): Segment[] | undefined {
  if (path === '' || path === '.') return [];
  const segments: Segment[] = [];
  const pattern = /\.?([^.[\]]+(?:\[x\])?)((?:\[(?:[^[\]]|\[[^[\]]*\])+\])*)(\.+(?!\.|$)|\.*$)/y;
  for (let match = pattern.exec(path); match; match = pattern.exec(path)) {
    const [, name = '', brackets = ''] = match;
    const inner = brackets ? brackets.slice(1, -1).split('][') : NO_SLICES;
    const index = /^(?:\d+|[+=])$/.test(inner.at(-1) ?? '') ? inner.at(-1) : undefined;
    const text = name + brackets;
    segments.push({
      text,
      list: index ? text.slice(0, -index.length - 2) : text,
      name,
      slices: index ? inner.slice(0, -1) : inner,
      index,
    });
    if (pattern.lastIndex === path.length) return segments;
  }
  return undefined;
}

export function rootPlace(structure: Structure, element = structure.root): Place {
  return { element, shadows: [], isPartial: element.isPartial, structure, name: structure.name };
}

export const isExtensionPlace = ({ name }: Place): boolean => name === 'extension' || name === 'modifierExtension';

/** The root of the element's type or profile, and whether that is all there is to know. */
function typeRoot({ element, structure }: Place, model: Model): { root?: Element | undefined; isPartial: boolean } {
  const { types, contentReference } = element;
  if (contentReference) {
    const [url, path = ''] = contentReference.split('#');
    const [type = '', ...names] = path.split('.');
    const base = lineageOf(structure).find(({ isProfile }) => !isProfile);
    let root = (url ? model.structure(url) : (model.type(type) ?? base))?.root;
    for (const name of names) root = root?.children.get(name.split(':')[0] as string);
    return { root: root ?? UNKNOWN, isPartial: !root };
  }
  const [first] = types ?? [];
  if (!types || !first) return { root: types ? undefined : UNKNOWN, isPartial: false };
  const profile = types.length === 1 && first.profiles.length === 1 ? (first.profiles[0] as string) : undefined;
  const profiled = profile === undefined ? undefined : model.structure(profile)?.root;
  if (profiled?.types) return { root: profiled, isPartial: profiled.isPartial };
  if (types.length === 1) return { root: model.type(first.code)?.root ?? UNKNOWN, isPartial: profile !== undefined };
  const ancestry = types.map(({ code }) => model.type(code)).map((type) => (type ? lineageOf(type) : []));
  const shared = ancestry[0]?.find((ancestor) => ancestry.every((lineage) => lineage.includes(ancestor)));
  return { root: shared?.root ?? UNKNOWN, isPartial: profile !== undefined };
}

const UNKNOWN = newElement({ isPartial: true });

/** The elements whose children are those of `place`, the most specific first. */
export function layersOf(place: Place, model: Model): { layers: Element[]; isPartial: boolean } {
  const { element, shadows } = place;
  const { root, isPartial } = typeRoot(place, model);
  const typed = root ? [root] : [];
  const isProfiled = element.types?.some(({ profiles }) => profiles.length > 0);
  const layers = isProfiled ? [element, ...typed, ...shadows] : [element, ...shadows, ...typed];
  return { layers, isPartial: isPartial || place.isPartial };
}

export function childNames(place: Place, model: Model): string[] {
  return [...new Set(layersOf(place, model).layers.flatMap(({ children }) => [...children.keys()]))];
}

/** The names that a path may go on with: the children, and each choice by its types. */
export function pathNames(place: Place, model: Model): string[] {
  return childNames(place, model).flatMap((name) => {
    const types = name.endsWith('[x]') ? childOf(place, name, model)?.element.types : undefined;
    return [name, ...(types ?? []).map(({ code }) => choiceName(name, code))];
  });
}

export function sliceNames({ element, shadows }: Place): string[] {
  return [...new Set([element, ...shadows].flatMap(({ slices }) => [...slices.keys()]))];
}

/** Makes an element its owner's own, so that it may change. */
function adopt(owner: Element, map: Map<string, Element>, key: string, element: Element): Element {
  const own = element.owner === owner ? element : copyOf(element, owner);
  map.set(key, own);
  return own;
}

/** With `edits`, `place` must be a structure's own, and so is the result. */
export function childOf(place: Place, name: string, model: Model, edits = false): Place | undefined {
  const { layers, isPartial } = layersOf(place, model);
  const found: Element[] = [];
  for (const { children } of layers) {
    const child = children.get(name);
    if (child && !found.includes(child)) found.push(child);
  }
  if (found.length === 0) {
    const choice = choiceOf(place, layers, name, model, edits);
    if (choice || layers.every(({ types }) => types)) return choice;
  }
  const first = found.shift() ?? UNKNOWN;
  const element = edits ? adopt(place.element, place.element.children, name, first) : first;
  return { element, shadows: found, isPartial: isPartial || element.isPartial, structure: place.structure, name };
}

/** `valueQuantity` is a slice of `value[x]`, or the element itself where that has no other type. */
function choiceOf(
  place: Place,
  layers: readonly Element[],
  name: string,
  model: Model,
  edits: boolean,
): Place | undefined {
  for (const { index } of name.matchAll(/[A-Z]/g)) {
    const generic = `${name.slice(0, index)}[x]`;
    const choice = layers.some(({ children }) => children.has(generic)) && childOf(place, generic, model, edits);
    if (!choice) continue;
    const { types } = choice.element;
    const type = types?.find(({ code }) => choiceName(generic, code) === name);
    if (types && !type) return undefined;
    const known = slicePlace(choice, name, edits);
    if (known || types?.length === 1) return known ?? choice;
    const slice = sliceOf(choice.element, { owner: choice.element, types: type && [type] });
    if (edits) choice.element.slices.set(name, slice);
    return asSlice(choice, name, slice, []);
  }
  return undefined;
}

function asSlice(sliced: Place, slice: string, element: Element, others: readonly Element[]): Place {
  const parent = slice.includes('/') ? sliced.element.slices.get(slice.slice(0, slice.lastIndexOf('/'))) : undefined;
  const shadows = [...others, ...(parent ? [parent] : []), sliced.element, ...sliced.shadows];
  return { ...sliced, element, shadows, slice, sliced, isPartial: sliced.isPartial || element.isPartial };
}

export function slicePlace(sliced: Place, name: string, edits = false): Place | undefined {
  const [first, ...others] = [sliced.element, ...sliced.shadows].flatMap(({ slices }) => slices.get(name) ?? []);
  if (!first) return undefined;
  return asSlice(sliced, name, edits ? adopt(sliced.element, sliced.element.slices, name, first) : first, others);
}

/** An extension's slice also goes by the extension's name, id or URL, and an instance needs no slice for it. */
function extensionPlace(sliced: Place, name: string, model: Model, mode: Mode): Place | undefined {
  // Where slices are unknown, a plain word is more likely one of those than the name of an extension.
  const isVague = sliced.isPartial && !model.keyOf(name).includes(':') && !model.entity('Extension', name);
  const extension = isVague ? undefined : model.extension(name);
  const url = extension?.url ?? model.keyOf(name);
  const holds = (slice: string) =>
    slicePlace(sliced, slice)?.element.types?.[0]?.profiles.some((profile) => model.keyOf(profile) === url);
  const slice = sliceNames(sliced).find(holds);
  if (slice) return slicePlace(sliced, slice, mode === 'edit');
  if (!extension || (mode !== 'instance' && !sliced.isPartial)) return undefined;
  return asSlice(
    sliced,
    url,
    sliceOf(sliced.element, { types: [typeOf('Extension', url + model.versionOf(name))] }),
    [],
  );
}

/** `edit` and `read` follow the path of a rule on a structure, and `instance` the path to a value. */
export type Mode = 'edit' | 'read' | 'instance';

/** Takes one step. Where it leads nowhere, `fail` is told why, with the part of the segment that is wrong. */
export function step(
  from: Place,
  segment: Segment,
  model: Model,
  mode: Mode,
  fail: (fault: Fault) => void,
): Place | undefined {
  const edits = mode === 'edit';
  const child = childOf(from, segment.name, model, edits);
  // A path that has swallowed an operator has a rule of its own.
  if (!child) return /[=^]/.test(segment.name) ? undefined : void fail(noChild(from, segment.name, model));
  if (segment.slices.length === 0) return child;
  const name = segment.slices.join('/');
  const sliced = child.sliced ?? child;
  const isExtension = isExtensionPlace(child);
  const slice =
    slicePlace(sliced, name, edits) ?? (isExtension ? extensionPlace(sliced, name, model, mode) : undefined);
  if (slice) return slice;
  const refers = child.element.types?.some(({ code }) => code === 'Reference' || code === 'canonical');
  if (refers && model.structure(name)) return { ...child, isTarget: true };

  const slices = sliceNames(sliced).filter((other) => !/^\w+:/.test(other));
  const part = { start: 0, text: name };
  const meant = closest(name, slices);
  if (isExtension && mode === 'instance' && !meant) {
    const noun = 'slice or extension';
    if (!child.isPartial) model.missing('correctness/unknown-slice', 'Extension', part, noun).forEach(fail);
  } else if (
    !child.isPartial &&
    !(isExtension && !meant && mayBeUnknownExtension(sliced, model)) &&
    !name.startsWith('$')
  ) {
    const known =
      slices.length > 0
        ? `it has ${listOf(slices).replace(/ or (?!\d+ more)/, ' and ')}`
        : 'add it with a "contains" rule first';
    const message = `${child.name} has no slice ${name}${meant ? '' : `; ${known}`}.`;
    return void fail({ ruleId: 'correctness/unknown-slice', message, part, meant });
  }
  const unknown = sliceOf(sliced.element, { owner: sliced.element, isPartial: true });
  if (edits) sliced.element.slices.set(name, unknown);
  return asSlice(sliced, name, unknown, []);
}

/** Whether a slice holds an extension that is not at hand, and so may go by another name. */
function mayBeUnknownExtension(sliced: Place, model: Model): boolean {
  const profiles = sliceNames(sliced).flatMap((name) => slicePlace(sliced, name)?.element.types?.[0]?.profiles ?? []);
  return profiles.some((profile) => !model.structure(profile));
}

function noChild(place: Place, name: string, model: Model): Fault {
  const names = pathNames(place, model);
  const part = { start: 0, text: name };
  const ruleId = 'correctness/unknown-element';
  const choice = names.find(
    (other) => other.endsWith('[x]') && new RegExp(`^${other.slice(0, -3)}(?:[A-Z]|$)`).test(name),
  );
  const meant =
    choice === `${name}[x]` ? choice : closest(name, choice ? names.filter((other) => isSlip(name, other)) : names);
  const types = choice && childOf(place, choice, model)?.element.types?.map(({ code }) => code);
  const owner = soleType(place.element) ?? place.name;
  const isRoot = place.name === place.structure.name || owner === 'BackboneElement';
  const advice = types
    ? `; ${choice} is ${listOf(types)}`
    : place.name.endsWith('[x]') && !place.slice && owner === place.name
      ? '; name one of its types first'
      : '';
  return { ruleId, part, meant, message: `${isRoot ? place.name : owner} has no element ${name}${advice}.` };
}

/** Moves a fault from `step` to where its text stands in the token of the path. */
export function locate(fault: Fault, token: Part | undefined): Fault {
  const part = token && fault.part && partOf(token, fault.part.text);
  const isExact = part !== undefined && part.text === fault.part?.text;
  return { ...fault, part: isExact ? part : undefined };
}

/** The token that holds the end of a rule's path. A flag rule may have several. */
function ownPathToken({ statement: { tokens }, path }: Rule): Part | undefined {
  return tokens.find(({ text }, at) => at > 0 && (path === text || path.endsWith(`.${text}`)));
}

/** Follows the paths of one definition's rules, and reports each wrong step once. */
export class Walker {
  readonly #root: Place;
  readonly #model: Model;
  readonly #mode: Mode;
  readonly #faults: Fault[];
  /** The paths that lead nowhere, each with where its fault is in the list. */
  readonly #failed = new Map<string, number>();

  constructor(root: Place, model: Model, mode: Mode, faults: Fault[]) {
    this.#root = root;
    this.#model = model;
    this.#mode = mode;
    this.#faults = faults;
  }

  follow(rule: Rule, path = rule.path): Place | undefined {
    const segments = segmentsOf(path);
    const faults = this.#faults;
    // SUSHI ignores a rule that is only a path, until a rule below it uses that path.
    const severity = rule.statement.kind === 'path' ? 'warning' : undefined;
    const at = this.#failed.get(rule.context) ?? faults.length;
    const fail = (fault: Fault) => {
      const earlier = faults[at];
      if (!earlier) faults.push({ ...locate(fault, ownPathToken(rule)), rule, severity });
      else if (!severity) faults[at] = { ...earlier, severity };
    };
    if (!segments) fail(malformed(path));
    let place = segments && this.#root;
    for (const segment of segments ?? []) {
      if (
        place &&
        segment.index !== undefined &&
        !place.isPartial &&
        !slicePlace(childOf(place, segment.name, this.#model) ?? place, segment.index)
      ) {
        const message = `An index such as [${segment.index}] belongs in an Instance or a caret path; here, name a slice.`;
        fail({ ruleId: 'correctness/invalid-index', message });
        place = undefined;
      }
      const slices = segment.index === undefined ? segment.slices : [...segment.slices, segment.index];
      place &&= step(place, { ...segment, slices }, this.#model, this.#mode, fail);
    }
    if (!place && faults[at]) this.#failed.set(rule.path.replaceAll('[+]', '[=]'), at);
    return place;
  }
}

export function malformed(path: string): Fault {
  const message = `${path} has an empty part, or brackets that are empty or do not pair up.`;
  return { ruleId: 'correctness/unknown-element', message };
}
