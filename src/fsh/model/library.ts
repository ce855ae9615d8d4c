// R4's definitions and those of packages, by the names that FSH may use. Loaded only when a rule needs it.
import { snapshotOf } from '../../fhir/profile/snapshot.ts';
import { type FindStructure, ProfileError, type StructureDefinition } from '../../fhir/profile/structure.ts';
import type { JsonObject, Resource } from '../../fhir/resource.ts';
import { createCanonicals, type FhirPackage, textOf } from '../../fhir/terminology/canonicals.ts';
import { coreDefinition, coreElementText, coreIndex } from '../../fhir/terminology/core.ts';
import { terminologyOf } from '../../fhir/terminology/membership.ts';
import { PRIMITIVES } from '../../fhir/validate/primitives.ts';
import type { Kind, Library, Published } from './guide.ts';

interface Shelf {
  readonly all: Published[];
  readonly byKey: Map<string, Published[]>;
}

const kindOf = ({ resourceType: type }: Resource): Kind =>
  type === 'StructureDefinition' || type === 'ValueSet' || type === 'CodeSystem' ? type : 'Instance';

export const EXTENSION_PACK = 'hl7.fhir.uv.extensions.r4';

/**
 * `local` are the project's own JSON and XML resources. As in SUSHI, a name is looked up in them first, then in HL7's
 * extension pack, then in R4, and then in the other packages in order.
 */
export function createLibrary(
  packages: readonly FhirPackage[],
  local: readonly Resource[],
  doubtAbout: Library['doubtAbout'],
): Library {
  const resourcesOf = (isPack: boolean) =>
    packages.flatMap(({ name, resources }) => ((name === EXTENSION_PACK) === isPack ? resources : []));
  const shelves = new Map<Kind, Shelf>();
  let canonicals: ReturnType<typeof createCanonicals> | undefined;
  const canonicalsOf = () => (canonicals ??= createCanonicals(packages, local));

  const find: FindStructure = (url) =>
    canonicalsOf().resolve('StructureDefinition', url) as StructureDefinition | undefined;

  function shelfOf(kind: Kind): Shelf {
    const known = shelves.get(kind);
    if (known) return known;
    const shelf: Shelf = { all: [], byKey: new Map() };
    const add = (item: Published, id: string | undefined) => {
      shelf.all.push(item);
      for (const key of new Set([item.name, id, item.url])) {
        if (key) shelf.byKey.set(key, [...(shelf.byKey.get(key) ?? []), item]);
      }
    };
    const addAll = (resources: readonly Resource[]) => {
      for (const resource of resources.filter((item) => kindOf(item) === kind)) {
        const name = textOf(resource.name) ?? resource.id ?? '';
        add({ name, url: textOf(resource.url), resource: () => resource }, resource.id);
      }
    };
    addAll([...local, ...resourcesOf(true)]);
    if (kind !== 'Instance') {
      for (const { url, id, name } of coreIndex(kind)) {
        add({ name, url, resource: () => coreDefinition(kind, url) as Resource }, id);
      }
    }
    addAll(resourcesOf(false));
    shelves.set(kind, shelf);
    return shelf;
  }

  return {
    find: (kind, key) => shelfOf(kind).byKey.get(key) ?? [],
    list: (kind) => shelfOf(kind).all,
    doubtAbout,
    snapshotOf(definition) {
      // Of a definition in XML only the name is known.
      if (!definition.snapshot && !definition.differential) return undefined;
      try {
        return snapshotOf(definition as unknown as StructureDefinition, find) as unknown as JsonObject[];
      } catch (error) {
        if (error instanceof ProfileError) return undefined;
        throw error;
      }
    },
    terminology: () => terminologyOf(canonicalsOf()),
    membersOf(url) {
      const valueSet = canonicalsOf().resolve('ValueSet', url);
      const members = valueSet ? terminologyOf(canonicalsOf()).compile(valueSet).list() : [];
      return 'missing' in members
        ? []
        : members.map(({ system, code, entry }) => ({
            system: system.url,
            code,
            display: textOf((entry?.display ? entry : system.index?.find(code)?.entry)?.display),
          }));
    },
    textOf: coreElementText,
    primitives: PRIMITIVES,
  };
}
