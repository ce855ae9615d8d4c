/** Which writes are refused for breaking a profile. Only packages and trusted definitions have a say. */
import { setFlagsFromString } from 'node:v8';
import { FhirError, fhirError, type Issue } from '../fhir/outcome.ts';
import { findProfileErrors } from '../fhir/profile/index.ts';
import type { Resource } from '../fhir/resource.ts';
import type { Canonicals } from '../fhir/terminology/canonicals.ts';
import { isDefinitionType } from '../fhir/terminology/core.ts';
import { labelOf } from '../fhir/terminology/packages.ts';
import type { Guide } from './tables.ts';

// Everything survives while definitions are loaded and compiled, and so do the writes that wait for them. V8 may
// conclude that objects made by the same code are long-lived, and from then on put them in the old generation, where
// they keep each finished request alive until a full collection. Minor collections then take several times as long.
setFlagsFromString('--no-allocation-site-pretenuring');

export interface Enforcement {
  /** The profiles that every resource of a type must meet. */
  required(type: string): readonly string[];
  errorsOf(resource: Resource): Promise<Issue[]>;
  /** Throws a 422 if the resource has errors. */
  check(resource: Resource): Promise<void>;
}

export function createEnforcement(
  definitions: Canonicals,
  guides: readonly Guide[],
  requiredProfiles: readonly string[],
): Enforcement {
  const labels = new Set(guides.filter(({ enforced }) => enforced).map(labelOf));
  const structures = definitions.list('StructureDefinition');
  const packaged = structures.filter((structure) => labels.has(definitions.packageOf(structure) ?? ''));
  // An administrator's own version of an enforced profile takes its place, and so is enforced too.
  const urls = new Set(packaged.map(({ url }) => url));
  const enforced = new Set<unknown>([...packaged, ...definitions.stored.filter(({ url }) => urls.has(url))]);

  const byType = new Map<unknown, string[]>();
  for (const canonical of requiredProfiles) {
    const type = definitions.resolve('StructureDefinition', canonical)?.type;
    byType.set(type, [...(byType.get(type) ?? []), canonical]);
  }
  const [unknown] = byType.get(undefined) ?? [];
  const required = (type: string) => byType.get(type) ?? [];
  const options = { definitions, required, isEnforced: (structure: unknown) => enforced.has(structure) };
  const errorsOf = (resource: Resource) => findProfileErrors(resource, options);

  return {
    required,
    errorsOf,
    async check(resource) {
      // Its type is not known either, so nothing may pass but the definitions that can supply it.
      if (unknown !== undefined && !isDefinitionType(resource.resourceType)) {
        const advice = 'Add its guide with brazier guide add, or change the setting';
        throw fhirError(
          503,
          'not-supported',
          `validation.required_profiles names ${unknown}, which is not loaded. ${advice}`,
        );
      }
      const errors = await errorsOf(resource);
      if (errors.length > 0) throw new FhirError(422, errors);
    },
  };
}
