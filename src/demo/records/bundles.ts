import { createHash } from 'node:crypto';
import type { Resource } from '../../fhir/resource.ts';
import { DIRECTORY_SYSTEM, sharedResources } from './clinic.ts';
import type { PatientRecord } from './generate.ts';

/** A transaction that stores the clinic and its staff. Send it before any `transactionBundle`. */
export function sharedBundle(): Resource {
  const entry = sharedResources().map((resource) => ({
    resource,
    request: { method: 'PUT', url: `${resource.resourceType}/${resource.id}` },
  }));
  return { resourceType: 'Bundle', type: 'transaction', entry };
}

/**
 * A record as a transaction of creates, in the shape that Synthea writes: `urn:uuid` references within the record
 * and conditional references to the clinic and its staff.
 */
export function transactionBundle({ resources }: PatientRecord): Resource {
  const urns = new Map(resources.map(({ resourceType, id }) => [`${resourceType}/${id}`, uuidUrn(id)]));
  const relink = (key: string, value: unknown): unknown => {
    if (key !== 'reference' || typeof value !== 'string') return value;
    return urns.get(value) ?? value.replace('/', `?identifier=${DIRECTORY_SYSTEM}|`);
  };
  const entry = resources.map(({ id, ...resource }) => ({
    fullUrl: urns.get(`${resource.resourceType}/${id}`),
    resource: JSON.parse(JSON.stringify(resource, relink)) as Resource,
    request: { method: 'POST', url: resource.resourceType },
  }));
  return { resourceType: 'Bundle', type: 'transaction', entry };
}

/** A name-based UUID of version 8 (RFC 9562). */
function uuidUrn(name: string): string {
  const hex = createHash('sha256').update(name).digest('hex');
  return `urn:uuid:${hex.replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, '$1-$2-8$3-a$4-$5')}`;
}
