/** The R4 definitions, read from one generated file. Each section is parsed when it is first used. */

import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { capitalized } from '../text/capitalized.ts';

export interface ElementDefinition {
  /** Without `[x]`. */
  name: string;
  /**
   * More than one only for a choice. A primitive starts in lower case. A backbone element's type is its path, such as
   * `Observation.component`, so `elementsOf` takes every type that is not primitive.
   */
  types: readonly string[];
  choice?: true;
  required?: true;
  repeats?: true;
  summary?: true;
  /** The types that a Reference may point to. Missing when it may point to any. */
  targets?: readonly string[];
  /** The id of the required value set, if its codes can be listed: see `valueSet`. */
  binding?: string;
  /** The implicit system of a `code`, if its value set draws on only one. */
  system?: string;
}

/** One JSON key of a structure. A choice element has one for each of its types. */
export interface Property {
  key: string;
  type: string;
  element: ElementDefinition;
}

export interface ValueSet {
  url: string;
  /** The codes of each system. */
  codes: Readonly<Record<string, readonly string[]>>;
}

export interface Invariant {
  key: string;
  severity: 'error' | 'warning';
  human: string;
  expression: string;
}

type SearchParameterType =
  'token' | 'string' | 'reference' | 'date' | 'number' | 'quantity' | 'uri' | 'composite' | 'special';

/** A search parameter as published, except that its expression has only the branches for the one type. */
export interface SearchParameterDefinition {
  code: string;
  type: SearchParameterType;
  url: string;
  expression?: string;
  targets?: readonly string[];
  /** `code` and `type` are those of the parameter that defines the component. */
  components?: readonly { code: string; type: SearchParameterType; expression: string }[];
}

const NEWLINE = 0x0a;
const QUOTE = 0x22;

function readSections(): Map<string, Buffer> {
  const file = readFileSync(createRequire(import.meta.url).resolve('#assets/fhir/r4.generated.json'));
  const lines = new Map<string, Buffer>();
  for (let start = file.indexOf(QUOTE); start >= 0; ) {
    const nameEnd = file.indexOf(QUOTE, start + 1);
    const end = file.indexOf(NEWLINE, nameEnd);
    lines.set(file.toString('latin1', start + 1, nameEnd), file.subarray(nameEnd + 2, end));
    start = file.indexOf(QUOTE, end);
  }
  return lines;
}

const SECTIONS = readSections();
const parsed = new Map<string, unknown>();

function section<Value>(name: string): Value | undefined {
  if (!parsed.has(name)) {
    const line = SECTIONS.get(name);
    if (!line) return undefined;
    parsed.set(name, JSON.parse(line.toString().trimEnd().replace(/,$/, '')));
  }
  return parsed.get(name) as Value;
}

/** The 146 concrete resource types of R4, sorted. */
export const RESOURCE_TYPES: readonly string[] = section('resourceTypes') ?? [];

export const COMPARTMENT_TYPES: readonly string[] = section('compartmentTypes') ?? [];

const RESOURCE_TYPE_SET: ReadonlySet<string> = new Set(RESOURCE_TYPES);

export function isResourceType(name: string): boolean {
  return RESOURCE_TYPE_SET.has(name);
}

export function isPrimitiveType(type: string): boolean {
  return type.charCodeAt(0) >= 0x61;
}

const rootOf = (path: string): string => path.split('.', 1)[0] ?? path;

/** The elements, inherited ones too, of a resource, a complex type or a backbone element. None for any other name. */
export function elementsOf(type: string): readonly ElementDefinition[] {
  return section<Record<string, ElementDefinition[]>>(`structure:${rootOf(type)}`)?.[type] ?? [];
}

/** The JSON key of an element when it holds `type`, such as `valueQuantity`. */
export function keyOf(element: ElementDefinition, type: string): string {
  return element.choice ? element.name + capitalized(type) : element.name;
}

const properties = new Map<string, ReadonlyMap<string, Property>>();

/** The elements of a type by their JSON keys, without the `_name` keys of primitives. */
export function propertiesOf(type: string): ReadonlyMap<string, Property> {
  const known = properties.get(type);
  if (known) return known;
  const all = elementsOf(type).flatMap((element) =>
    element.types.map((type) => ({ key: keyOf(element, type), type, element })),
  );
  const byKey = new Map(all.map((property) => [property.key, property]));
  if (byKey.size > 0) properties.set(type, byKey);
  return byKey;
}

/** The value set that an element's `binding` names. */
export function valueSet(id: string): ValueSet {
  const found = section<ValueSet>(`valueSet:${id}`);
  if (!found) throw new Error(`The R4 definitions have no value set ${id}`);
  return found;
}

/** The invariants on a type (`Period`) or on an element (`Patient.contact`), other than ele-1. */
export function invariantsOf(path: string): readonly Invariant[] {
  return section<Record<string, Invariant[]>>(`invariants:${rootOf(path)}`)?.[path] ?? [];
}

/** The parameters defined on `base` itself. Those of every type are under `Resource` and `DomainResource`. */
export function searchParametersOf(base: string): readonly SearchParameterDefinition[] {
  return section(`search:${base}`) ?? [];
}

/** For each type in a compartment, the parameters that make a resource a member. `{def}` is the resource itself. */
export function compartmentDefinition(type: string): Readonly<Record<string, readonly string[]>> | undefined {
  return section(`compartment:${type}`);
}
