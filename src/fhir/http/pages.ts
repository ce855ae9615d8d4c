/** The Bundles of searches and histories. */
import { randomUUID } from 'node:crypto';
import { STATUS_CODES } from 'node:http';
import { runAtOnce } from '../entries.ts';
import { stringifyJson } from '../json.ts';
import { operationOutcome } from '../outcome.ts';
import { parametersAsQuery } from '../parameters.ts';
import { formatQuery, type Query, type Subset } from '../query.ts';
import type { EntryRequest } from '../request.ts';
import { isValidId, type ResourceVersion } from '../resource.ts';
import type { HistoryEntry, HistoryResponse, SearchResponse } from '../response.ts';
import { warningOf } from '../search/ignored.ts';
import { jsonTextOf, StoredVersion } from '../stored-version.ts';
import { trimResource } from '../subset.ts';
import { BundleText } from './bundle-text.ts';
import type { Preferences } from './types.ts';

type Version = Omit<ResourceVersion, 'json'>;

const quote = JSON.stringify;

export const entityTag = (versionId: string): string => `W/"${versionId}"`;

/** Gives the `fullUrl` member of each entry under `base`. Neither a type nor a valid id has anything to escape. */
export function fullUrlsUnder(base: string): (version: Version) => string {
  const start = `"fullUrl":${quote(base).slice(0, -1)}/`;
  return (version) => {
    const { type, id } = version;
    return `${start}${type}/${version instanceof StoredVersion || isValidId(id) ? id : encodeURIComponent(id)}"`;
  };
}

/** The members of an `entry.response`. */
export function responseText(status: number, version?: Version, location?: string): string {
  let text = `"status":"${status in STATUS_CODES ? `${status} ${STATUS_CODES[status]}` : status}"`;
  if (location !== undefined) text += `,"location":${quote(location)}`;
  if (version?.versionId !== undefined) text += `,"etag":${quote(entityTag(version.versionId))}`;
  if (version?.lastUpdated !== undefined) text += `,"lastModified":"${new Date(version.lastUpdated).toISOString()}"`;
  return text;
}

export function searchBundle(
  request: EntryRequest,
  page: SearchResponse,
  preferences: Preferences,
  base: string,
): Buffer {
  const bundle = new BundleText('searchset', pagingText(request, page, preferences, base));
  const fullUrlOf = fullUrlsUnder(base);
  const add = (versions: readonly ResourceVersion[], mode: string, subset: Subset | undefined): void => {
    const after = `,"search":{"mode":"${mode}"}}`;
    for (const version of versions) {
      const json = subset ? trimResource(version.json, subset) : jsonTextOf(version);
      bundle.add(`{${fullUrlOf(version)},"resource":`, json, after);
    }
  };
  const subset = request.kind === 'search' ? request.search.subset : undefined;
  add(page.matches, 'match', subset);
  // `_elements` names elements of the type that is searched, so it leaves included resources whole.
  add(page.includes, 'include', subset?.summary && { summary: subset.summary });
  if (page.issues?.length) {
    const outcome = stringifyJson(operationOutcome(page.issues));
    bundle.add(`{"fullUrl":"urn:uuid:${randomUUID()}","resource":${outcome},"search":{"mode":"outcome"}}`);
  }
  return runAtOnce(bundle.bytes());
}

export function historyBundle(
  request: EntryRequest,
  page: HistoryResponse,
  preferences: Preferences,
  base: string,
): Buffer {
  const bundle = new BundleText('history', pagingText(request, page, preferences, base));
  const fullUrlOf = fullUrlsUnder(base);
  for (const entry of page.entries) {
    const json = jsonTextOf(entry);
    bundle.add(`{${fullUrlOf(entry)}${json === undefined ? '' : ',"resource":'}`, json, `,${howWritten(entry)}}`);
  }
  if (request.kind === 'history' && request.ignored?.length) bundle.add(historyWarnings(request, request.ignored));
  return runAtOnce(bundle.bytes());
}

/** R4 allows no `search` in a history, and requires a request and a response. A GET says that nothing changed. */
function historyWarnings(request: EntryRequest, ignored: Query): string {
  const url = addressOf(request).segments.filter(Boolean).join('/');
  return stringifyJson({
    fullUrl: `urn:uuid:${randomUUID()}`,
    resource: operationOutcome(ignored.map((pair) => warningOf(pair, false, 'History'))),
    request: { method: 'GET', url },
    response: { status: '200 OK' },
  });
}

function howWritten(entry: HistoryEntry): string {
  const { type, id, method, created } = entry;
  const request = quote({ method, url: method === 'POST' ? type : `${type}/${id}` });
  const response = responseText(method === 'DELETE' ? 204 : created ? 201 : 200, entry);
  return `"request":${request},"response":{${response}}`;
}

function pagingText(
  request: EntryRequest,
  { total, next }: { total?: number; next?: string },
  { format }: Preferences,
  base: string,
): string {
  const { segments, query, cursor } = addressOf(request);
  const path = [base, ...segments.filter((segment) => segment !== undefined)].join('/');
  const first = formatQuery(format === undefined ? query : [...query, ['_format', format]]);
  const link = (relation: string, at: string | undefined) => {
    const more = at === undefined ? '' : `${first ? '&' : '?'}_cursor=${encodeURIComponent(at)}`;
    return `{"relation":"${relation}","url":${quote(path + first + more)}}`;
  };
  const links = link('self', cursor) + (next === undefined ? '' : `,${link('next', next)}`);
  return `${total === undefined ? '' : `,"total":${total}`},"link":[${links}]`;
}

/** The GET that asks for the same page. */
function addressOf(request: EntryRequest): { segments: (string | undefined)[]; query: Query; cursor?: string } {
  switch (request.kind) {
    case 'search': {
      const { type, compartment, query, cursor } = request.search;
      return { segments: compartment ? [compartment.type, compartment.id, type ?? '*'] : [type], query, cursor };
    }
    case 'history':
      return { segments: [request.type, request.id, '_history'], query: request.query, cursor: request.cursor };
    case 'operation': {
      const sent = [...request.query, ...parametersAsQuery(request.body)];
      return {
        segments: [request.type, request.id, `$${request.name}`],
        query: sent.filter(([name]) => name !== '_cursor'),
        cursor: sent.find(([name]) => name === '_cursor')?.[1],
      };
    }
    default:
      return { segments: [], query: [] };
  }
}
