// Finds what a name in FSH stands for: in the project first, then in its dependencies and R4.
import type { JsonObject } from '../../fhir/resource.ts';
import type { RuleId } from '../lint/catalog.ts';
import { metadata, plain, STRUCTURES } from '../lint/entity.ts';
import type { Project } from '../lint/project.ts';
import type { Entity } from '../syntax/tree.ts';
import { closest, type Fault, isSlip, type Part } from './faults.ts';
import type { Kind, Library, Published } from './guide.ts';
import { BASE, CORE, publishedStructure, type Structure } from './structure.ts';

/** What a place in a rule asks for. */
export type Wanted = Kind | 'Extension';

const ENTITY_KINDS: Record<Wanted, readonly Entity['kind'][]> = {
  StructureDefinition: STRUCTURES,
  Extension: ['Extension', 'Profile'],
  ValueSet: ['ValueSet'],
  CodeSystem: ['CodeSystem'],
  Instance: ['Instance'],
};

const NOUNS: Record<Wanted, string> = {
  StructureDefinition: 'resource, type or profile',
  Extension: 'extension',
  ValueSet: 'value set',
  CodeSystem: 'code system or alias',
  Instance: 'Instance',
};

export const isUri = (name: string): boolean => /^[A-Za-z][\w+.-]*:/.test(name);

export class Model {
  readonly project: Project;
  readonly library: Library | undefined;
  readonly #canonical: string;
  readonly #structures = new Map<Entity | JsonObject, Structure>();
  readonly #found = new Map<string, Structure | undefined>();
  readonly #types = new Map<string, Structure>();
  readonly #names = new Map<Wanted, string[]>();

  readonly #build: (entity: Entity, model: Model) => Structure;

  /** `build` makes the structure of a definition in the project. */
  constructor(project: Project, build: (entity: Entity, model: Model) => Structure) {
    this.#build = build;
    this.project = project;
    this.library = project.guide.library;
    this.#canonical = project.guide.canonical ?? 'urn:project';
  }

  /** A name through its alias, and without its version. */
  keyOf(name: string): string {
    const bare = name.includes('|') ? name.slice(0, name.indexOf('|')) : name;
    return this.project.alias(bare)?.split('|')[0] ?? bare;
  }

  /** The `|version` that a name or its alias ends in, or else nothing. */
  versionOf(name: string): string {
    const full = name.includes('|') ? name : (this.project.alias(name) ?? name);
    return full.includes('|') ? full.slice(full.indexOf('|')) : '';
  }

  urlOf(entity: Entity): string {
    const type = STRUCTURES.includes(entity.kind) ? 'StructureDefinition' : entity.kind;
    return this.project.urlOf(entity) ?? `${this.#canonical}/${type}/${this.project.idOf(entity)}`;
  }

  entity(wanted: Wanted, name: string): Entity | undefined {
    const key = this.keyOf(name);
    const fits = ({ kind }: Entity) => ENTITY_KINDS[wanted].includes(kind);
    const named = this.project.named(key).find(fits);
    if (named || !key.startsWith(this.#canonical)) return named;
    return this.project.named(key.slice(key.lastIndexOf('/') + 1)).find((it) => fits(it) && this.urlOf(it) === key);
  }

  published(kind: Kind, name: string): Published | undefined {
    return this.#candidates(kind, name)[0];
  }

  /** Another version stands in for the one that is named, unless a missing package may have that. */
  #candidates(kind: Kind, name: string): readonly Published[] {
    const all = this.library?.find(kind, this.keyOf(name)) ?? [];
    const version = this.versionOf(name).slice(1);
    if (version === '' || all.length === 0) return all;
    const exact = all.filter((item) => item.resource().version === version);
    return exact.length > 0 || this.library?.doubtAbout(kind) === 'dependency' ? exact : all;
  }

  /** Whether there is such a definition. An Instance of a ValueSet, say, is one too. */
  has(kind: Kind, name: string): boolean {
    if (this.entity(kind, name) ?? this.published(kind, name)) return true;
    const key = this.keyOf(name);
    const instances = [...this.project.named(key), ...(this.project.derive(instancesByField).get(key) ?? [])];
    return instances.some(
      (it) => it.kind === 'Instance' && (kind === 'Instance' || (this.instanceOf(it)?.type ?? kind) === kind),
    );
  }

  structureOf(entity: Entity): Structure {
    const structure = this.#structures.get(entity) ?? this.#build(entity, this);
    this.#structures.set(entity, structure);
    return structure;
  }

  structure(name: string): Structure | undefined {
    if (this.#found.has(name)) return this.#found.get(name);
    const entity = this.entity('StructureDefinition', name);
    let found = entity ? this.structureOf(entity) : this.#published(name)[0];
    // R4's extensions have names such as Variant, which a missing package may well use for a profile.
    const isVague = !entity && found?.isProfile && found.url.startsWith(CORE) && found.type === 'Extension';
    if (isVague && !isUri(this.keyOf(name)) && this.library?.doubtAbout('StructureDefinition')) found = undefined;
    this.#found.set(name, found);
    return found;
  }

  /** The structure of a type's code, which no definition in the project can hide. */
  type(code: string): Structure | undefined {
    const type = this.#types.get(code) ?? this.structure(isUri(code) ? code : CORE + code);
    if (type) this.#types.set(code, type);
    return type;
  }

  extension(name: string): Structure | undefined {
    const entity = this.entity('Extension', name);
    const candidates = [...(entity ? [this.structureOf(entity)] : []), ...this.#published(name)];
    return candidates.find(({ type, isProfile }) => isProfile && (type ?? 'Extension') === 'Extension');
  }

  instanceOf(instance: Entity): Structure | undefined {
    const name = metadata(instance, 'InstanceOf');
    return name && this.structure(name.text);
  }

  /** Resources and types come before the profiles and extensions that share a name with them. */
  #published(name: string): Structure[] {
    const key = this.keyOf(name);
    const found = this.#candidates('StructureDefinition', name).map((item) => {
      const resource = item.resource();
      const structure = this.#structures.get(resource) ?? publishedStructure(resource, this);
      this.#structures.set(resource, structure);
      return structure;
    });
    const rank = ({ isProfile, type }: Structure) => Number(isProfile) + Number(isProfile && type === 'Extension');
    return key === 'Base' || key === BASE.url ? [BASE] : found.sort((a, b) => rank(a) - rank(b));
  }

  /** The project's own names that could stand where `wanted` is asked for, and its aliases. */
  ownNames(wanted: Wanted): string[] {
    const names =
      this.#names.get(wanted) ??
      this.project.entities.flatMap((entity) => {
        if (entity.kind === 'Alias') return wanted === 'Instance' ? [] : entity.name;
        return ENTITY_KINDS[wanted].includes(entity.kind) ? [entity.name, this.project.idOf(entity)] : [];
      });
    this.#names.set(wanted, names);
    return names;
  }

  publishedNames(wanted: Wanted): string[] {
    return (this.library?.list(wanted === 'Extension' ? 'StructureDefinition' : wanted) ?? []).map(({ name }) => name);
  }

  /** The fault of a name that stands for another kind of thing. A package that is missing may use the name as well. */
  mistaken(wanted: Kind, fault: Fault): Fault[] {
    const doubt = this.library ? this.library.doubtAbout(wanted) : 'dependency';
    return doubt === 'dependency' ? [] : [{ ...fault, severity: doubt && 'warning' }];
  }

  /** The fault of a name that was not found, as grave as it is certain. An alias with `$` has a rule of its own. */
  missing(ruleId: RuleId, wanted: Wanted, part: Part, noun = NOUNS[wanted]): Fault[] {
    const name = part.text;
    const key = this.keyOf(name);
    if (!this.library || key.startsWith('$')) return [];
    const doubt = this.library.doubtAbout(wanted);
    // SUSHI makes the extensions for other releases' elements out of packages of those releases.
    if (isUri(key) && (doubt || /^http:\/\/hl7\.org\/fhir\/\d/.test(key))) return [];
    const own = this.ownNames(wanted);
    const names = isUri(key) ? [] : [...own, ...this.publishedNames(wanted)];
    // Published names start with a capital, and an alias is often named after one.
    const lacksDollar = !doubt || /^[a-z]/.test(name);
    const isNear = (other: string) =>
      other.startsWith('$') ? lacksDollar && other === `$${name}` : isSlip(name, other);
    const slip = names.find(isNear);
    const message = `There is no ${noun} ${key}.`;
    if (!doubt) return [{ ruleId, part, message, meant: slip ?? closest(name, names) }];
    // HL7's packages give R4's extensions and terminology other names.
    const isSure = slip && doubt !== 'dependency' && (own.includes(slip) || wanted === 'StructureDefinition');
    if (slip)
      return [{ ruleId, part, message, meant: slip, isDoubtful: !isSure, severity: isSure ? undefined : 'warning' }];
    if (doubt === 'dependency') return [];
    const [severity, reason] =
      doubt === 'unlisted'
        ? (['info', 'no sushi-config.yaml names the dependencies'] as const)
        : (['warning', "HL7's extension and terminology packages are not both in the package cache"] as const);
    const meant = doubt === 'automatic' ? closest(name, names) : own.find((other) => other === `$${name}`);
    return [
      { ruleId, part, severity, meant, isDoubtful: true, message: `No ${noun} ${name} was found, but ${reason}.` },
    ];
  }
}

/** Instances by the `url` and `name` that their rules give them. */
function instancesByField(project: Project): Map<string, Entity[]> {
  const found = new Map<string, Entity[]>();
  for (const entity of project.entities) {
    for (const field of entity.kind === 'Instance' ? ['url', 'name'] : []) {
      const value = project.fieldOf(entity, field);
      const key = value && (project.alias(value.text) ?? plain(value));
      if (key) found.set(key, [...(found.get(key) ?? []), entity]);
    }
  }
  return found;
}
