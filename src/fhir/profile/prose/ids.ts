/** The rules on ids in the text of element.html and narrative.html. A resource and those that it contains share them. */
import { quoted } from '../../outcome.ts';
import { isObject, isResource, type Json } from '../../resource.ts';
import { descendantsOf, type Node } from '../../validate/node.ts';
import type { Check } from '../run.ts';

const XHTML_ID = /<[^<>]*?\sid\s*=\s*["']([^"'<>]*)["']/g;
const LOCAL_IMAGE = /<img(?:\s[^<>]*?)?\ssrc\s*=\s*["']#([^"'<>]*)["']/g;

/** Whether anything within has an id. Few resources do, and this is quicker than walking their elements. */
function hasInnerId(value: Json | undefined, isRoot: boolean): boolean {
  if (Array.isArray(value)) return value.some((item) => hasInnerId(item, false));
  if (!isObject(value)) return false;
  for (const key in value) {
    const child = value[key];
    if (
      typeof child === 'object'
        ? !(key === 'resource' && isResource(child)) && hasInnerId(child, false)
        : key === 'id' && !isRoot
    )
      return true;
    if (key === 'div' && typeof child === 'string' && (child.includes(' id=') || child.includes('<img'))) return true;
  }
  return false;
}

const matchesIn = ({ value }: Node, pattern: RegExp): string[] =>
  [...String(value).matchAll(pattern)].map(([, found = '']) => found);

export const checkIds: Check = (resource, run) => {
  if (resource.rootResource !== resource || !hasInnerId(resource.object, true)) return;
  const nodes = descendantsOf(resource).filter((node) => node.rootResource === resource);
  const narratives = nodes.filter(({ type }) => type === 'xhtml');
  const seen = new Map<string, Node>();
  for (const node of nodes) {
    // A snapshot and a differential give the same ids to their elements.
    const id = node.type === 'ElementDefinition' ? undefined : node.text('id');
    const first = id === undefined ? undefined : seen.get(id);
    if (first) run.error(node, 'duplicate', `repeats the id ${quoted(id ?? '')} of ${first.path}`);
    else if (id !== undefined) seen.set(id, node);
  }
  const inNarratives = new Set<string>();
  for (const narrative of narratives) {
    for (const id of matchesIn(narrative, XHTML_ID)) {
      if (inNarratives.has(id)) run.error(narrative, 'duplicate', `repeats the id ${quoted(id)}`);
      inNarratives.add(id);
    }
    for (const id of matchesIn(narrative, LOCAL_IMAGE)) {
      if (!seen.has(id))
        run.warn(narrative, 'not-found', `shows the image ${quoted(`#${id}`)}, which is not contained`);
    }
  }
};
