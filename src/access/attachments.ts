import { objectsIn } from '../fhir/parameters.ts';
import { isObject, type Json, type Resource } from '../fhir/resource.ts';

/** The types whose attachments make a Binary readable, and where they keep them. */
const ATTACHMENTS = new Map<string, (resource: Resource) => (Json | undefined)[]>([
  ['DocumentReference', ({ content }) => objectsIn(content).map(({ attachment }) => attachment)],
  ['DiagnosticReport', ({ presentedForm }) => objectsIn(presentedForm)],
  ['Media', ({ content }) => [content]],
]);

export const POINTING_TYPES: readonly string[] = [...ATTACHMENTS.keys()];

export function attachmentUrls(resource: Resource | undefined): string[] {
  const attachments = (resource && ATTACHMENTS.get(resource.resourceType)?.(resource)) ?? [];
  return attachments.flatMap((each) => (isObject(each) && typeof each.url === 'string' ? each.url : []));
}

/** The links to Binaries that a write adds. Any base counts, since a backend may know itself by several. */
export function addedBinaryUrls(previous: Resource | undefined, next: Resource | undefined): string[] {
  const kept = new Set(attachmentUrls(previous));
  return attachmentUrls(next).filter((url) => /(^|\/)Binary\//.test(url) && !kept.has(url));
}
