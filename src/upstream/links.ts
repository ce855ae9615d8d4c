/** Links inside resources: the upstream's base becomes Brazier's on the way in, and the reverse on the way out. */
import { isObject, type Json, type JsonObject } from '../fhir/resource.ts';
import type { Address } from './address.ts';

/** A resource's own `url` and an extension's `url` are names, not addresses, and must stay as they are. */
function isLink(holder: JsonObject, holderKey: string, key: string): boolean {
  if (key === 'reference' || key === 'fullUrl') return true;
  return key === 'url' && holder.resourceType === undefined && !/^(modifierE|e)xtension$/.test(holderKey);
}

const NARRATIVE_LINK = /(?<=\s(?:src|href)=["'])[^"']+/g;

/** What replaces a base: in links that FHIR resolves, and in those that a browser may, which must stay absolute. */
interface Target {
  fhir: string;
  web: string;
}

const both = (base: string): Target => ({ fhir: base, web: base });

/** Replaces the base of each link. A value that has none to replace is returned itself, not a copy. */
function rebase(value: Json, from: readonly string[], to: Target, key = ''): Json {
  if (Array.isArray(value)) {
    const items = value.map((item) => rebase(item, from, to, key));
    return items.some((item, index) => item !== value[index]) ? items : value;
  }
  if (!isObject(value)) return value;
  let result = value;
  for (const name in value) {
    const item = value[name] ?? null;
    let moved: Json;
    if (typeof item !== 'string') moved = rebase(item, from, to, name);
    else if (name === 'div') moved = item.replace(NARRATIVE_LINK, (url) => rebaseUrl(url, from, to.web));
    else if (name === 'valueUrl') moved = rebaseUrl(item, from, to.web);
    else moved = isLink(value, key, name) ? rebaseUrl(item, from, to.fhir) : item;
    if (moved !== item) result = { ...result, [name]: moved };
  }
  return result;
}

export function rebaseUrl(url: string, from: readonly string[], to: string): string {
  const base = from.find((candidate) => url.startsWith(candidate) && url[candidate.length] === '/');
  return base === undefined ? url : to + url.slice(base.length + 1);
}

/** Whether JSON text could hold a link to the upstream. Few replies do, and they are not walked. */
export function mayHoldLinks(address: Address, text: string): boolean {
  return address.bases.some((base) => text.includes(base)) || text.includes('\\/');
}

export function linksToPublic(address: Address, value: Json): Json {
  return rebase(value, address.bases, both(`${address.publicBases[0]}/`));
}

/** Relative, since many servers refuse an absolute reference even to themselves. */
export function linksToRelative(address: Address, value: Json): Json {
  return rebase(value, address.publicBases, { fhir: '', web: `${address.bases[0]}/` });
}

/** Absolute, for a transaction, where a reference must stay equal to the `fullUrl` that it names. */
export function linksToUpstream(address: Address, value: Json): Json {
  return rebase(value, address.publicBases, both(`${address.bases[0]}/`));
}
