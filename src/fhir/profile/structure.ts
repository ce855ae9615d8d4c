/** The parts of a StructureDefinition that validation reads. */
import type { JsonObject, Resource } from '../resource.ts';

export const CORE = 'http://hl7.org/fhir/StructureDefinition/';

export type Constraint = { key: string; severity?: string; human?: string; expression?: string; source?: string };

type Extended = { extension?: (JsonObject & { url?: string })[] };

export type TypeReference = Extended & {
  code?: string;
  profile?: string[];
  _profile?: (Extended | null)[];
  targetProfile?: string[];
  aggregation?: string[];
  versioning?: string;
};

export type Discriminator = { type: string; path: string };

export type Binding = Extended & { strength?: string; valueSet?: string };

export type ElementDefinition = JsonObject & {
  id?: string;
  path: string;
  sliceName?: string;
  slicing?: { discriminator?: Discriminator[]; ordered?: boolean; rules?: string };
  min?: number;
  max?: string;
  base?: { path: string; min: number; max: string };
  type?: TypeReference[];
  contentReference?: string;
  maxLength?: number;
  constraint?: Constraint[];
  binding?: Binding;
  isModifier?: boolean;
};

export type StructureDefinition = Resource & {
  url?: string;
  version?: string;
  type?: string;
  kind?: string;
  derivation?: string;
  baseDefinition?: string;
  context?: { type: string; expression: string }[];
  contextInvariant?: string[];
  snapshot?: { element?: ElementDefinition[] };
  differential?: { element?: ElementDefinition[] };
};

/** Looks up a canonical that stands in the definition `from`. */
export type FindStructure = (canonical: string, from: StructureDefinition) => Resource | undefined;

/** A fault of a profile itself, and not of a resource. */
export class ProfileError extends Error {
  /** The id of the element at fault, if one is. */
  readonly element: string | undefined;

  constructor(message: string, element?: string) {
    super(element ? `${element} ${message}` : message);
    this.element = element;
  }
}

export function withoutVersion(canonical: string): string {
  const bar = canonical.indexOf('|');
  return bar < 0 ? canonical : canonical.slice(0, bar);
}

export const maxOf = ({ max = '*' }: ElementDefinition): number =>
  max === '*' ? Number.POSITIVE_INFINITY : Number(max);

/** The value of an extension of a definition, under any of the keys that tools give a URL or a name. */
export function extensionValue(holder: Extended | null | undefined, name: string): string | undefined {
  const found = holder?.extension?.find(({ url }) => url === CORE + name);
  const value = found?.valueCanonical ?? found?.valueUrl ?? found?.valueUri ?? found?.valueString;
  return typeof value === 'string' ? value : undefined;
}

/** The FHIR type, also where a snapshot gives one of FHIRPath's own. */
export function codeOf(type: TypeReference): string {
  if (!type.code?.startsWith('http://hl7.org/fhirpath/')) return type.code ?? 'string';
  return extensionValue(type, 'structuredefinition-fhir-type') ?? 'string';
}
