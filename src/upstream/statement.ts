/** The CapabilityStatement that the gateway publishes: the upstream's, less what cannot be done through the gateway. */

import { isResourceType, RESOURCE_TYPES, searchParametersOf } from '../fhir/definitions.ts';
import { parseJson, stringifyJson } from '../fhir/json.ts';
import { objectsIn } from '../fhir/parameters.ts';
import type { Json, JsonObject, Resource } from '../fhir/resource.ts';
import { type Address, hideAddress } from './address.ts';

const INTERACTIONS = ['read', 'vread', 'update', 'patch', 'delete', 'history-instance', 'create', 'search-type'];
const WRITES = /^(create|update|patch)$/;
const OPERATIONS = /^\$?(validate|everything)$/;

export function serverRestOf(statement: Resource | undefined): JsonObject {
  return objectsIn(statement?.rest).find((rest) => rest.mode !== 'client') ?? {};
}

/** Where the upstream says nothing, R4's own definitions fill in: clients choose their parameters from this. */
export function publicStatement(address: Address, upstream: Resource | undefined, now: number): Resource {
  const { text: _text, contained: _contained, url: _url, instantiates: _, ...kept } = upstream ?? ({} as JsonObject);
  const { security: _security, ...rest } = serverRestOf(upstream);
  const declared = objectsIn(rest.resource).filter(({ type }) => isResourceType(String(type)));
  const resources = declared.length > 0 ? declared : RESOURCE_TYPES.map((type) => ({ type }));
  const statement = {
    resourceType: 'CapabilityStatement',
    status: 'active',
    date: new Date(now).toISOString(),
    fhirVersion: '4.0.1',
    ...kept,
    kind: 'instance',
    format: ['application/fhir+json', 'json'],
    patchFormat: ['application/json-patch+json', 'application/fhir+json'],
    rest: [{ ...rest, mode: 'server', resource: resources.map(completed), operation: relayed(rest.operation) }],
  };
  return {
    ...(parseJson(hideAddress(address, stringifyJson(statement))) as Resource),
    implementation: { description: 'A FHIR server behind the Brazier gateway', url: address.publicBases[0] },
  };
}

function completed(resource: JsonObject): JsonObject {
  const offered = objectsIn(resource.interaction ?? INTERACTIONS.map((code) => ({ code })));
  const standard = () =>
    searchParametersOf(String(resource.type)).map(({ code, type, url }) => ({ name: code, definition: url, type }));
  return {
    ...resource,
    interaction: nonEmpty(offered.filter(({ code }) => resource.type !== 'Subscription' || !WRITES.test(String(code)))),
    searchParam: nonEmpty(objectsIn(resource.searchParam)) ?? nonEmpty(standard()),
    operation: relayed(resource.operation),
  };
}

const nonEmpty = (items: JsonObject[]): JsonObject[] | undefined => (items.length > 0 ? items : undefined);

const relayed = (operations: Json | undefined): JsonObject[] | undefined =>
  nonEmpty(objectsIn(operations).filter(({ name }) => OPERATIONS.test(String(name))));
