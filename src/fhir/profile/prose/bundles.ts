/** The rules in the text of bundle.html, documents.html, messaging.html and http.html. */

import { quoted } from '../../outcome.ts';
import { isObject, type Json, numberOf } from '../../resource.ts';
import { compareMoments } from '../../validate/expression/values.ts';
import { Node } from '../../validate/node.ts';
import { isAbsolute, parseRestful } from '../../validate/resolve.ts';
import type { Check } from '../run.ts';
import { absolute } from './data-types.ts';

const kindOf = (entry: Node): string => entry.parent?.text('type') ?? '';
const resourcesOf = (bundle: Node): Node[] => bundle.named('entry').flatMap((entry) => entry.named('resource'));
const modeOf = (entry: Node): string | undefined => entry.named('search')[0]?.text('mode');

const fullUrlAgreesWithResource: Check = (entry, run) => {
  const [resource] = entry.named('resource');
  const fullUrl = entry.text('fullUrl');
  if (!resource) return;
  if (fullUrl === undefined) {
    const kind = kindOf(entry);
    const message = `is needed for an entry of a ${kind} Bundle`;
    if (kind === 'document' || kind === 'message') run.error(entry, 'required', message, undefined, '.fullUrl');
    else if (kind === 'collection' || kind === 'history' || (kind === 'searchset' && modeOf(entry) !== 'outcome')) {
      run.warn(entry, 'required', message, undefined, '.fullUrl');
    }
    return;
  }
  const named = /^https?:/.test(fullUrl) ? parseRestful(fullUrl) : undefined;
  const id = resource.text('id');
  // A server ignores the id of what is created.
  const isCreated = id === undefined && entry.named('request')[0]?.text('method') === 'POST';
  if (!named || (named.type === resource.type && (named.id === id || isCreated))) return;
  const actual = id === undefined ? `a ${resource.type} with no id` : `${resource.type}/${id}`;
  run.error(entry, 'value', `names ${named.type}/${named.id}, but the entry holds ${actual}`, undefined, '.fullUrl');
};

const requestAgreesWithResource: Check = (request, run) => {
  const entry = request.parent;
  const method = request.text('method') ?? '';
  const url = request.text('url') ?? '';
  if (!entry || !/^(?:POST|PUT|PATCH)$/.test(method) || /\$|_search/.test(url)) return;
  const [resource] = entry.named('resource');
  if (!resource) {
    if (entry.object?.resource === undefined)
      run.error(entry, 'required', `is required for a ${method}`, undefined, '.resource');
    return;
  }
  if (kindOf(entry) === 'history' || method === 'PATCH' || (method === 'POST' && resource.type === 'Bundle')) return;
  const [path = ''] = url.split('?');
  const wanted =
    method === 'PUT' && path === url ? `${resource.type}/${resource.text('id') ?? '(its id)'}` : resource.type;
  if (`/${path.replace(/\/$/, '')}`.endsWith(`/${wanted}`)) return;
  run.error(
    request,
    'value',
    `must name ${wanted}, as the entry's resource does, not ${quoted(url)}`,
    undefined,
    '.url',
  );
};

const statusStartsWithCode: Check = (node, run) => {
  if (typeof node.value !== 'string' || /^[1-5]\d\d(?!\d)/.test(node.value)) return;
  run.error(node, 'value', `must start with a three-digit HTTP status, not ${quoted(node.value)}`);
};

const scoreIsFraction: Check = (node, run) => {
  const score = numberOf(node.value);
  if (score !== undefined && (score < 0 || score > 1)) run.error(node, 'value', `must be from 0 to 1, not ${score}`);
};

const transactionWritesEachOnce: Check = (bundle, run) => {
  if (bundle.text('type') !== 'transaction') return;
  const seen = new Set<string>();
  for (const request of bundle.named('entry').flatMap((entry) => entry.named('request'))) {
    const url = request.text('url') ?? '';
    if (!/^(?:PUT|PATCH|DELETE)$/.test(request.text('method') ?? '') || !parseRestful(url)) continue;
    if (seen.has(url))
      run.error(request, 'duplicate', `changes ${url}, which another entry of the transaction changes`);
    seen.add(url);
  }
};

const pagingLinksAreUnique: Check = (bundle, run) => {
  const seen = new Set<string>();
  for (const link of bundle.named('link')) {
    const relation = link.text('relation') ?? '';
    if (seen.has(relation)) run.error(link, 'duplicate', `repeats the relation ${relation}`);
    if (/^(?:self|first|last|next|prev|previous)$/.test(relation)) seen.add(relation);
  }
};

const searchResultsAreCounted: Check = (bundle, run) => {
  if (bundle.text('type') !== 'searchset') return;
  let matches = 0;
  for (const entry of bundle.named('entry')) {
    const [resource] = entry.named('resource');
    const mode = modeOf(entry);
    if (mode === 'match') matches++;
    if (resource && mode === 'outcome' && resource.type !== 'OperationOutcome') {
      run.error(
        resource,
        'value',
        `must be an OperationOutcome, since its search mode is outcome, not ${resource.type}`,
      );
    } else if (resource && mode !== undefined && mode !== 'outcome' && resource.text('id') === undefined) {
      run.error(resource, 'required', 'is required for a search result', undefined, '.id');
    }
  }
  const total = bundle.object?.total;
  if (typeof total === 'number' && total < matches) {
    run.error(bundle, 'value', `is ${total}, but the Bundle has ${matches} matches`, undefined, '.total');
  }
};

/** A relative reference needs a RESTful `fullUrl` as its base. HL7's validator also takes `Type/id` for `urn:uuid:id`. */
function isResolvable(reference: string, entry: Node, target: Node): boolean {
  const [from, to] = [entry.text('fullUrl'), target.parent?.text('fullUrl')];
  if (isAbsolute(reference) || from === undefined || to === undefined || parseRestful(from)) return true;
  return to.endsWith(`:${target.text('id')}`);
}

/** What a Composition refers to, and a message's focus, must be among the entries. */
const referenceIsInBundle: Check = (node, run) => {
  const reference = node.text('reference');
  const { rootResource } = node;
  const entry = rootResource.parent;
  if (reference === undefined || reference.startsWith('#') || entry?.type !== 'Bundle.entry') return;
  const kind = kindOf(entry);
  const isRequired =
    entry.index === 0 &&
    node.resource === rootResource &&
    (kind === 'document' || (kind === 'message' && node.slot?.name === 'focus'));
  const isExpected = kind === 'document' || reference.startsWith('urn:');
  if (!(isRequired || isExpected)) return;
  const target = run.resolver.resolve(node);
  if (target) {
    if (!isRequired || isResolvable(reference, entry, target)) return;
    const fullUrl = target.parent?.text('fullUrl');
    return run.error(node, 'not-found', `must be ${fullUrl}, since its own entry's fullUrl gives it no base`);
  }
  const message = `refers to ${quoted(reference)}, which is not an entry of the ${kind} Bundle`;
  if (isRequired) run.error(node, 'not-found', message);
  else run.warn(node, 'not-found', message);
};

const NEVER_LINKS: ReadonlySet<string> = new Set(['system', 'value', 'div', 'text', 'display']);

/** The strings that may be URLs. They are read from the JSON, since making every element of a Bundle takes long. */
function linksIn(value: Json | undefined, found: string[] = []): string[] {
  if (Array.isArray(value)) for (const item of value) linksIn(item, found);
  else if (isObject(value)) {
    for (const key in value) if (typeof value[key] !== 'string' || !NEVER_LINKS.has(key)) linksIn(value[key], found);
  } else if (typeof value === 'string' && (value.startsWith('urn:') || value.includes('/'))) found.push(value);
  return found;
}

/** A document holds only what references join to its Composition, in either direction, and a stylesheet. */
const entriesAreConnected: Check = (bundle, run) => {
  const kind = bundle.text('type');
  if (kind !== 'document' && kind !== 'message') return;
  const resources = resourcesOf(bundle);
  const neighbours = new Map(resources.map((resource) => [resource, [] as Node[]]));
  for (const resource of resources) {
    for (const link of linksIn(resource.object)) {
      const target = run.resolver.resolve(new Node('uri', link, undefined, resource));
      if (!target || !neighbours.has(target)) continue;
      neighbours.get(resource)?.push(target);
      neighbours.get(target)?.push(resource);
    }
  }
  const reached = new Set(resources.slice(0, 1));
  for (const resource of reached) for (const next of neighbours.get(resource) ?? []) reached.add(next);
  for (const resource of resources) {
    if (reached.has(resource) || resource.type === 'Binary') continue;
    const message = `is not joined by any chain of references to the first entry of the ${kind}`;
    if (kind === 'document') run.error(resource, 'structure', message);
    else run.warn(resource, 'structure', message);
  }
};

const stylesheetIsCss: Check = (link, run) => {
  if (link.text('relation') !== 'stylesheet' || link.parent?.text('type') !== 'document') return;
  const url = link.text('url');
  const target = resourcesOf(link.parent).find(
    (resource) => resource.parent?.text('fullUrl') === url || `${resource.type}/${resource.text('id')}` === url,
  );
  if (target && !target.text('contentType')?.startsWith('text/css'))
    run.error(link, 'value', 'must refer to a Binary of the type text/css', undefined, '.url');
};

/** Warnings, since HL7's validator lets these pass. */
const firstEntryIsComplete: Check = (bundle, run) => {
  const [first] = bundle.named('entry')[0]?.named('resource') ?? [];
  const kind = bundle.text('type');
  if (first && kind === 'message' && first.text('id') === undefined)
    run.warn(first, 'required', 'is needed to identify the message', undefined, '.id');
  const [date, changed] = [first?.text('date'), first?.named('meta')[0]?.text('lastUpdated')];
  if (first && kind === 'document' && date && changed && (compareMoments(changed, date) ?? 0) < 0)
    run.warn(first, 'value', `should not be before the Composition's date, ${date}`, undefined, '.meta.lastUpdated');
};

export const BUNDLE_RULES: readonly (readonly [string, Check])[] = [
  ['Bundle.entry.fullUrl', absolute],
  ['Bundle.entry', fullUrlAgreesWithResource],
  ['Bundle.entry.request', requestAgreesWithResource],
  ['Bundle.entry.response.status', statusStartsWithCode],
  ['Bundle.entry.search.score', scoreIsFraction],
  ['Bundle', transactionWritesEachOnce],
  ['Bundle', pagingLinksAreUnique],
  ['Bundle', searchResultsAreCounted],
  ['Bundle', entriesAreConnected],
  ['Bundle', firstEntryIsComplete],
  ['Bundle.link', stylesheetIsCss],
  ['Reference', referenceIsInBundle],
];
