import { isResourceType } from '../definitions.ts';
import type { ReferenceValue } from './search.ts';

const RESTFUL =
  /^(?:(https?:\/\/[^?#]+)\/)?([A-Z][A-Za-z]+)\/([A-Za-z0-9.-]{1,64})(?:\/_history\/([A-Za-z0-9.-]{1,64}))?$/;

/** The API has a second base, whose replies name their resources under it. */
const isOwn = (base: string, baseUrl: string): boolean =>
  base === baseUrl || base === baseUrl.replace(/\/fhir$/, '/oauth2/proxy');

/** What the text of a reference names. Only a resource on this server is reduced to its id. */
export function readReference(text: string, baseUrl: string): ReferenceValue {
  const [, base, type, id, version] = RESTFUL.exec(text) ?? [];
  if (type === undefined || id === undefined || !isResourceType(type)) return { id: text };
  return { id: base === undefined || isOwn(base, baseUrl) ? id : `${base}/${type}/${id}`, type, version };
}
