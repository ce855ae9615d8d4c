// What the linter may know of a project besides its FSH.
import type { JsonObject } from '../../fhir/resource.ts';
import type { Terminology } from '../../fhir/terminology/membership.ts';
import type { Primitive } from '../../fhir/validate/primitives.ts';

/** `Instance` stands for a resource of any other type. */
export type Kind = 'StructureDefinition' | 'ValueSet' | 'CodeSystem' | 'Instance';

/** A resource of R4, of a package, or of a JSON or XML file in the project. */
export interface Published {
  readonly name: string;
  readonly url: string | undefined;
  /** Of an XML file, only what identifies it. */
  resource(): JsonObject;
}

/**
 * Why a name that is not found may exist all the same: `unlisted` without a SUSHI configuration, `dependency` if one
 * that it lists is missing, and `automatic` if one is that SUSHI loads by itself.
 */
type Doubt = 'unlisted' | 'dependency' | 'automatic';

export interface Code {
  readonly system: string;
  readonly code: string;
  readonly display?: string | undefined;
}

export interface Library {
  /** The resources with this name, id or URL, the preferred one first. */
  find(kind: Kind, key: string): readonly Published[];
  list(kind: Kind): readonly Published[];
  /** Asked only about a name that was not found. */
  doubtAbout(kind: Kind | 'Extension'): Doubt | undefined;
  /** The elements of a StructureDefinition's snapshot, if it has one or one can be made. */
  snapshotOf(definition: JsonObject): readonly JsonObject[] | undefined;
  terminology(): Terminology;
  /** The codes of a value set; none if they cannot be listed. */
  membersOf(url: string): Code[];
  /** What R4 says about an element, by the path at which it introduces it. */
  textOf(path: string): { short: string; definition: string } | undefined;
  readonly primitives: Readonly<Record<string, Primitive>>;
}

export interface Guide {
  readonly canonical?: string | undefined;
  /** Undefined if the project is for another FHIR release, or no rule needs it. */
  readonly library?: Library | undefined;
  /** The profiles that examples outside the FSH claim. */
  readonly exemplified?: readonly string[];
}
