/** What guides and terminology add to the CapabilityStatement. */
import { isResourceType } from '../fhir/definitions.ts';
import { objectsIn } from '../fhir/parameters.ts';
import { isObject, type Json, type JsonObject, type Resource } from '../fhir/resource.ts';
import type { FhirResponse } from '../fhir/response.ts';
import { canonicalOf } from '../fhir/terminology/canonicals.ts';
import { TERMINOLOGY_OPERATIONS } from '../fhir/terminology/operations/names.ts';
import { labelOf } from '../fhir/terminology/packages.ts';
import { type Guides, US_CORE } from '../guides/index.ts';
import { amendCapabilities } from './capabilities.ts';

const US_CORE_BASE = 'http://hl7.org/fhir/us/core';
const DOCREF = {
  name: 'docref',
  definition: `${US_CORE_BASE}/OperationDefinition/docref`,
  documentation:
    'Finds current documents of any of the given types. It generates none, so on-demand=true and profile find nothing.',
};

const isResourceProfile = ({ derivation, type }: Resource): boolean =>
  derivation === 'constraint' && isResourceType(String(type));

/** A profile is listed by its URL, and by each version too if it has several. */
function canonicalsOf(profiles: readonly Resource[]): string[] {
  const hasSeveral = (profile: Resource) =>
    profiles.some(({ url, version }) => url === profile.url && version !== profile.version);
  return profiles.flatMap((profile) => [String(profile.url), ...(hasSeveral(profile) ? [canonicalOf(profile)] : [])]);
}

const joined = (list: Json | undefined, more: readonly string[]): Json[] => [
  ...new Set([...(Array.isArray(list) ? list : []), ...more]),
];

function operationsOf(type: string, hasUsCore: boolean, hasTerminology: boolean): JsonObject[] {
  if (type === 'DocumentReference') return hasUsCore ? [DOCREF] : [];
  const names = (hasTerminology && TERMINOLOGY_OPERATIONS.get(type)) || [];
  return names.map((name) => ({ name, definition: `http://hl7.org/fhir/OperationDefinition/${type}-${name}` }));
}

/** It amends only the types that the backend lists. Of the guides' dependencies, only US Core is claimed. */
export async function describeGuides(response: FhirResponse, guides: Guides, isStore: boolean): Promise<FhirResponse> {
  const named = (await guides.list()).filter((guide) => guide.named);
  const { packages, stored } = await guides.trusted();
  const claimed = packages.filter((item) => item.name === US_CORE || named.map(labelOf).includes(labelOf(item)));
  const profiles = [...stored, ...claimed.flatMap(({ resources }) => resources)].filter(isResourceProfile);
  const hasUsCore = packages.some(({ name }) => name === US_CORE);

  function describe(resource: JsonObject): JsonObject {
    const supported = canonicalsOf(profiles.filter(({ type }) => type === resource.type));
    const listed = objectsIn(resource.operation);
    const added = operationsOf(String(resource.type), hasUsCore, isStore || packages.length > 0).filter(({ name }) =>
      listed.every((other) => other.name !== name && other.name !== `$${name}`),
    );
    if (supported.length === 0 && added.length === 0) return resource;
    return {
      ...resource,
      ...(supported.length > 0 && { supportedProfile: joined(resource.supportedProfile, supported) }),
      ...(added.length > 0 && { operation: [...listed, ...added] }),
    };
  }

  const amended = amendCapabilities(response, (rest) =>
    rest.resource ? { ...rest, resource: objectsIn(rest.resource).map(describe) } : rest,
  );
  if (!hasUsCore || amended.kind !== 'json' || !isObject(amended.body)) return amended;
  const instantiates = joined(amended.body.instantiates, [`${US_CORE_BASE}/CapabilityStatement/us-core-server`]);
  return { ...amended, body: { ...amended.body, instantiates } };
}
