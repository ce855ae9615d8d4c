// A structure's elements as a tree. A profile shares with its parent every element that it leaves alone.

import type { Json, JsonObject } from '../../fhir/resource.ts';
import { capitalized } from '../../text/capitalized.ts';

export interface TypeRef {
  readonly code: string;
  readonly profiles: readonly string[];
  /** What a Reference or canonical may point at; anything if there is none. */
  readonly targets: readonly string[];
}

/** A fixed value or a pattern. */
interface Assigned {
  readonly isExact: boolean;
  /** A primitive's text, or `system#code`. Undefined for any other value, which is not compared. */
  readonly key: string | undefined;
}

export interface Element {
  /** The element whose child or slice this is. One that is reached through another is shared, and must not change. */
  owner?: Element | undefined;
  min: number;
  max: number;
  /** Undefined if they are not known, and then neither are the children. */
  types: readonly TypeRef[] | undefined;
  /** Whether a definition that is not at hand may have sliced or constrained it. */
  isPartial: boolean;
  /** Whether it holds one value even in the resource that introduces it. */
  isSingle?: boolean;
  isSliced?: boolean;
  isModifier?: boolean;
  mustSupport?: boolean;
  binding?: { readonly strength: string; readonly valueSet: string | undefined } | undefined;
  assigned?: Assigned | undefined;
  contentReference?: string | undefined;
  /** Where R4 introduces it. */
  basePath?: string | undefined;
  short?: string | undefined;
  definition?: string | undefined;
  /** Those that its structure defines or constrains. The others are those of its type. */
  children: Map<string, Element>;
  /** By slice name; a reslice is `a/b`. */
  slices: Map<string, Element>;
}

export function newElement(facts: Partial<Element> = {}): Element {
  return {
    min: 0,
    max: Infinity,
    types: undefined,
    isPartial: false,
    children: new Map(),
    slices: new Map(),
    ...facts,
  };
}

export function copyOf(element: Element, owner?: Element): Element {
  return { ...element, owner, children: new Map(element.children), slices: new Map(element.slices) };
}

/** A new slice starts with the facts of the element that it slices. */
export function sliceOf(sliced: Element, facts: Partial<Element>): Element {
  return { ...sliced, min: 0, isSliced: false, mustSupport: false, children: new Map(), slices: new Map(), ...facts };
}

export const typeOf = (code: string, ...profiles: string[]): TypeRef => ({ code, profiles, targets: [] });

/** The code of the element's type, if it has exactly one. */
export function soleType({ types }: Element): string | undefined {
  return types?.length === 1 ? types[0]?.code : undefined;
}

export function cardinalityOf({ min, max }: Pick<Element, 'min' | 'max'>): string {
  return `${min}..${max === Infinity ? '*' : max}`;
}

/** `valueQuantity` for `value[x]` and `Quantity`. */
export function choiceName(name: string, code: string): string {
  return name.slice(0, -3) + capitalized(code);
}

const text = (value: Json | undefined) => (typeof value === 'string' ? value : undefined);
const texts = (value: Json | undefined) => [value].flat().flatMap((item) => text(item) ?? []);

function objects(value: Json | undefined): JsonObject[] {
  return [value].flat().filter((item) => typeof item === 'object' && item !== null) as JsonObject[];
}

function typeRefOf(type: JsonObject): TypeRef {
  const code = text(type.code) ?? '';
  // `id` and `url` have FHIRPath's own types, with the FHIR type in an extension.
  const fhirType = objects(type.extension).find(({ url }) => text(url)?.endsWith('-fhir-type'));
  const named = code.includes('/fhirpath/') ? (text(fhirType?.valueUrl ?? fhirType?.valueUri) ?? 'string') : code;
  // A profile with an extension stands for one element of that profile.
  return {
    code: named,
    profiles: type._profile ? ['#element'] : texts(type.profile),
    targets: texts(type.targetProfile),
  };
}

function assignedIn(definition: JsonObject): Assigned | undefined {
  const field = Object.keys(definition).find((name) => name.startsWith('fixed') || name.startsWith('pattern'));
  if (!field) return undefined;
  const isExact = field.startsWith('fixed');
  const [value] = objects(definition[field]);
  if (!value) return { isExact, key: String(definition[field]) };
  const codings = field.endsWith('CodeableConcept') ? objects(value.coding) : field.endsWith('Coding') ? [value] : [];
  const { system, code } = (codings.length === 1 && codings[0]) || {};
  return { isExact, key: system && code ? `${system}#${code}` : undefined };
}

function elementOf(definition: JsonObject): Element {
  const [binding] = objects(definition.binding);
  return newElement({
    min: Number(definition.min ?? 0),
    max: definition.max === undefined || definition.max === '*' ? Infinity : Number(definition.max),
    types: objects(definition.type).map(typeRefOf),
    isSingle: objects(definition.base)[0]?.max === '1',
    isSliced: definition.slicing !== undefined,
    isModifier: definition.isModifier === true,
    mustSupport: definition.mustSupport === true,
    binding: binding && { strength: text(binding.strength) ?? '', valueSet: text(binding.valueSet) },
    assigned: assignedIn(definition),
    contentReference: text(definition.contentReference),
    basePath: text(objects(definition.base)[0]?.path),
    short: text(definition.short),
    definition: text(definition.definition),
  });
}

/** The root of a snapshot's elements. */
export function treeOf(snapshot: readonly JsonObject[]): Element | undefined {
  const byId = new Map<string, Element>();
  for (const definition of snapshot) {
    const id = text(definition.id ?? definition.path) ?? '';
    const element = elementOf(definition);
    const dot = id.lastIndexOf('.');
    const [name = '', slice] = id.slice(dot + 1).split(':');
    const parent = byId.get(id.slice(0, Math.max(dot, 0)));
    const sliced = slice === undefined ? undefined : parent?.children.get(name);
    if (sliced && slice) sliced.slices.set(slice, element);
    else parent?.children.set(name, element);
    byId.set(id, element);
  }
  return byId.values().next().value;
}
