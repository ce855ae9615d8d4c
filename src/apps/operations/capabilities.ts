import { objectsIn } from '../../fhir/parameters.ts';
import type { JsonObject } from '../../fhir/resource.ts';
import type { LiveOperation } from '../registry.ts';

/** The server part of a CapabilityStatement, with the operations of Apps under their types. */
export function withOperations(rest: JsonObject, operations: readonly LiveOperation[], baseUrl: string): JsonObject {
  if (operations.length === 0) return rest;
  const resources = objectsIn(rest.resource);
  for (const { app, operation } of operations) {
    const { name, resourceType: type, description } = operation;
    const declared = {
      name,
      definition: `${baseUrl}/App/${app.id}#${type}-${name}`,
      documentation: description || undefined,
    };
    const found = resources.findIndex((resource) => resource.type === type);
    const at = found < 0 ? resources.length : found;
    const others = objectsIn(resources[at]?.operation).filter((other) => other.name !== name);
    resources[at] = { type, ...resources[at], operation: [...others, declared] };
  }
  return { ...rest, resource: resources };
}
