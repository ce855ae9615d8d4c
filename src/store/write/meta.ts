import { isObject, type Json, type JsonObject, type Resource } from '../../fhir/resource.ts';

const metaOf = (resource: Resource | undefined): JsonObject => (isObject(resource?.meta) ? resource.meta : {});

/** A resource without the parts of `meta` that the server sets, since what a client sends there is ignored. */
export function withoutVersion(resource: Resource): Resource {
  const { meta } = resource;
  if (!isObject(meta) || (meta.versionId === undefined && meta.lastUpdated === undefined)) return resource;
  const { versionId, _versionId, lastUpdated, _lastUpdated, ...rest } = meta;
  const { meta: _, ...content } = resource;
  return Object.keys(rest).length > 0 ? { ...content, meta: rest } : content;
}

export function withoutId(resource: Resource): Resource {
  if (resource.id === undefined) return resource;
  const { id, ...content } = resource;
  return content;
}

/** A resource as it is stored: `resourceType`, `id` and `meta` first. */
export function withVersion(resource: Resource, id: string, version: number, lastUpdated: string): Resource {
  const stored: Resource = { resourceType: resource.resourceType, id };
  stored.meta = withRest({ versionId: String(version), lastUpdated }, metaOf(resource));
  return withRest(stored, resource);
}

/** A loop, since spreading objects of many shapes is several times slower. */
function withRest<Head extends JsonObject>(head: Head, rest: JsonObject): Head {
  for (const key in rest) (head as JsonObject)[key] ??= rest[key];
  return head;
}

/** An update keeps the stored tags and security labels beside its own (resource.html, "Updates to Tags"). */
export function withLabelsOf(previous: Resource, next: Resource): Resource {
  const stored = metaOf(previous);
  if (stored.tag === undefined && stored.security === undefined) return next;
  const meta = { ...metaOf(next) };
  for (const element of ['security', 'tag']) {
    const sent = codings(meta[element]);
    const isSent = (label: JsonObject) =>
      sent.some(({ system, code }) => system === label.system && code === label.code);
    // SUBSETTED describes the content that is being replaced.
    const kept = codings(stored[element]).filter((label) => !isSent(label) && label.code !== 'SUBSETTED');
    if (kept.length > 0) meta[element] = [...kept, ...sent];
  }
  return { ...next, meta };
}

const codings = (value: Json | undefined): JsonObject[] => (Array.isArray(value) ? value.filter(isObject) : []);
