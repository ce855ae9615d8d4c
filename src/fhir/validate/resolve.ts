/** Finds the target of a reference among contained resources and Bundle entries (bundle.html#references). */
import { isResourceType } from '../definitions.ts';
import { isObject } from '../resource.ts';
import type { Node } from './node.ts';

const RESTFUL = /(?:^|\/)([A-Z][A-Za-z]+)\/([\w.-]+)(?:\/_history\/([\w.-]+))?$/;
const RELATIVE = /^[A-Za-z]+\/[\w.-]+$/;

/** The parts of a URL that ends in `Type/id`, with or without a version. */
export function parseRestful(url: string): { base: string; type: string; id: string; version?: string } | undefined {
  const match = url.includes('?') ? null : RESTFUL.exec(url);
  const [whole = '', type = '', id = '', version] = match ?? [];
  if (!match || !isResourceType(type)) return undefined;
  return { base: url.slice(0, match.index + Number(whole.startsWith('/'))), type, id, version };
}

const SCHEME = /^[A-Za-z][A-Za-z0-9+.-]*:/;

export const isAbsolute = (url: string): boolean => url.startsWith('http:') || (url.includes(':') && SCHEME.test(url));

/** The type that a literal or conditional reference names. */
export function literalType(reference: string): string | undefined {
  // Most references are just `Type/id`.
  if (RELATIVE.test(reference)) {
    const type = reference.slice(0, reference.indexOf('/'));
    return isResourceType(type) ? type : undefined;
  }
  const conditional = /^([A-Za-z]+)\?/.exec(reference)?.[1];
  return conditional && isResourceType(conditional) ? conditional : parseRestful(reference)?.type;
}

/** `Reference.type`, if it is a resource type. */
export function declaredType(reference: Node): string | undefined {
  const type = reference.text('type')?.replace('http://hl7.org/fhir/StructureDefinition/', '');
  return type && isResourceType(type) ? type : undefined;
}

/** Keeps a map for each container and Bundle, so that time grows linearly with their size. */
export class Resolver {
  #indexes: Map<unknown, Map<string, Node>> | undefined;

  /** The target of a Reference or a URL, if it is at hand. */
  resolve(from: Node): Node | undefined {
    const reference = typeof from.value === 'string' ? from.value : from.text('reference');
    if (reference === undefined) return undefined;
    const root = from.rootResource;
    if (reference === '#') return root;
    if (reference.startsWith('#')) return this.#index(root, indexContained).get(reference.slice(1));
    const entry = root.parent;
    if (entry?.type !== 'Bundle.entry' || !entry.parent) return undefined;
    const entries = this.#index(entry.parent, indexEntries);
    // Without a RESTful fullUrl there is no base, and the entry with that type and id is what authors mean.
    const url = isAbsolute(reference) ? reference : (parseRestful(entry.text('fullUrl') ?? '')?.base ?? '') + reference;
    // An entry that gives no version stands for any.
    return entries.get(url) ?? entries.get(url.replace(/(?<=\/_history)\/[^/]+$/, ''));
  }

  #index(holder: Node, build: (holder: Node) => Map<string, Node>): Map<string, Node> {
    this.#indexes ??= new Map();
    const index = this.#indexes.get(holder.object) ?? build(holder);
    this.#indexes.set(holder.object, index);
    return index;
  }
}

function indexContained(container: Node): Map<string, Node> {
  return new Map(container.named('contained').map((resource) => [resource.text('id') ?? '', resource]));
}

function indexEntries(bundle: Node): Map<string, Node> {
  const index = new Map<string, Node>();
  for (const entry of bundle.named('entry')) {
    const [resource] = entry.named('resource');
    if (!resource) continue;
    const id = resource.text('id');
    const meta = resource.object?.meta;
    for (const url of [entry.text('fullUrl'), id && `${resource.type}/${id}`]) {
      if (!url) continue;
      if (!index.has(url)) index.set(url, resource);
      if (isObject(meta) && meta.versionId) index.set(`${url}/_history/${meta.versionId}`, resource);
      else if (!index.has(`${url}/_history`)) index.set(`${url}/_history`, resource);
    }
  }
  return index;
}
