// The habits of the servers that people run, each as a mock in front of a real store. docs/vendors.md lists the source
// of each habit. A habit is `(request, next) => reply`, where `next` asks the store.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer, request as send } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { outcome } from './careless.ts';
import { apiKey, backendService, clientSecret, serviceAccount, signatureV4 } from './vendor-auth.ts';
import { vendorExports } from './vendor-exports.ts';

const FHIR_JSON = 'application/fhir+json';

const refusal = (status, diagnostics, code?) => ({ status, json: outcome(diagnostics, code) });
const isJson = (headers) => /fhir\+json/.test(headers['content-type']);
const isSearch = ({ method, route }) =>
  (method === 'GET' && /^(\w+\/[^/]+\/)?[A-Za-z*]*$/.test(route) && route !== 'metadata') || route.endsWith('_search');
const isUpload = ({ method, route }) => /^(POST|PUT)$/.test(method) && /^Binary\b/.test(route);
const linkOf = (json, name) => json?.link?.find(({ relation }) => relation === name);
const entriesOf = (json, mode) => (json?.entry ?? []).filter(({ search }) => search?.mode === mode);
const asking = (request, changes) => {
  const query = new URLSearchParams(request.query);
  for (const [name, value] of Object.entries(changes))
    value === undefined ? query.delete(name) : query.set(name, value);
  return { ...request, query };
};

/** The Binary resource is the only form. */
const onlyJson = (request, next) =>
  isUpload(request) && !isJson(request.headers)
    ? refusal(415, 'Unsupported media type')
    : next({ ...request, headers: { ...request.headers, accept: FHIR_JSON } });

/** Paging links hold a token under the vendor's own name. `linkTo(token, request)` spells one. */
function pagesBy(name, linkTo) {
  const pages = new Map();
  return async (request, next) => {
    const token = request.query.get(name);
    if (token !== null && !pages.has(token)) return refusal(400, 'Unknown page');
    const reply = await next(token === null ? request : { ...request, ...pages.get(token) });
    const link = linkOf(reply.json, 'next');
    if (link) {
      const [path, query] = link.url.split('?');
      const issued = `${randomUUID()}==`;
      pages.set(issued, { route: path.slice(request.base.length + 1), query: new URLSearchParams(query) });
      link.url = linkTo(issued, request);
    }
    return reply;
  };
}

const besideRoute = (name) => pagesBy(name, (token, { base, route }) => `${base}/${route}?${name}=${token}`);

/** Pages by `_offset`, up to a limit, unless the order is `_lastUpdated`. A history has a total and no links. */
function medplumPages(mock) {
  return async (request, next) => {
    const { query, route, base } = request;
    const [offset, count] = [Number(query.get('_offset') ?? 0), Number(query.get('_count') ?? 20)];
    const isHistory = /\/[^/]+\/_history$/.test(route);
    if (!isHistory && (!isSearch(request) || (query.get('_sort') === '_lastUpdated' && count >= 20 && !offset)))
      return next(request);
    if (offset > mock.largestOffset)
      return refusal(400, `Search offset exceeds maximum (got ${offset}, max ${mock.largestOffset})`);
    const skipped = offset > 0 && (await next(asking(request, { _offset: undefined, _count: offset })));
    const cursor = skipped && new URL(linkOf(skipped.json, 'next').url).searchParams.get('_cursor');
    const reply = await next(
      asking(request, { _offset: undefined, _cursor: cursor || undefined, ...(isHistory && { _total: 'accurate' }) }),
    );
    const link = linkOf(reply.json, 'next');
    if (link) link.url = `${base}/${route}?${asking(request, { _offset: offset + count }).query}`;
    if (isHistory && reply.status === 200)
      Object.assign(reply.json, { link: undefined, total: (skipped || reply).json.total });
    return reply;
  };
}

/** A Binary's bytes are kept apart, and come with no security context. Attachments get signed links. */
async function medplumFiles(request, next) {
  const mostBytes = (request.route === '' ? 50 : 1) * 2 ** 20;
  if (isJson(request.headers) && request.body.length > mostBytes) return refusal(400, 'File too large');
  const wantsBytes =
    request.method === 'GET' && /^Binary\/[^/]+$/.test(request.route) && !request.headers.accept.startsWith(FHIR_JSON);
  const storage = `${new URL(request.base).origin}/storage`;
  const unsigned =
    isJson(request.headers) && String(request.body).replace(new RegExp(`${storage}/([^/]+)/[^"]*`, 'g'), 'Binary/$1');
  const reply = await next({
    ...request,
    body: unsigned || request.body,
    headers: { ...request.headers, accept: FHIR_JSON },
  });
  if (!reply.json) return reply;
  const signed = (id) => `${storage}/${id}/1?Expires=1&Signature=${randomUUID()}`;
  const { resourceType, contentType, data } = reply.json;
  if (resourceType === 'Binary' && wantsBytes) {
    return {
      status: 200,
      headers: { etag: reply.headers.etag, 'content-type': contentType },
      body: Buffer.from(data ?? '', 'base64'),
    };
  }
  const json = JSON.parse(JSON.stringify(reply.json), function (name, value) {
    if (name === 'url' && !this.method && /^Binary\//.test(value)) return signed(value.slice(7));
    return value?.resourceType === 'Binary' ? { ...value, data: undefined, url: signed(value.id) } : value;
  });
  return { ...reply, json: JSON.stringify(json).includes('/storage/') ? json : reply.json };
}

async function medplumRequests(request, next) {
  const { method, route, query } = request;
  if (route.endsWith('$everything') && query.has('_type')) {
    if (query.getAll('_type').some((type) => type.includes(','))) return refusal(400, 'Unknown resource type');
    return next(asking(request, { _type: query.getAll('_type').join() }));
  }
  if (route.startsWith('Contract')) return refusal(403, 'Forbidden by the access policy', 'forbidden');
  if (method !== 'POST' || route !== '') return next(request);
  // An entry that fails does not undo the others. Here the store tells which those are by refusing them alone.
  const whole = await next(request);
  if (whole.status === 200) return whole;
  return next({ ...request, body: String(request.body).replace('"type":"transaction"', '"type":"batch"') });
}

/** Reuses the result of a search until `settle()`, unless it is told not to. */
function hapiCache(mock) {
  return async (request, next) => {
    if (!isSearch(request) || /no-cache/.test(request.headers['cache-control'])) return next(request);
    const key = `${request.route}?${request.query}`;
    if (!mock.recent.has(key)) mock.recent.set(key, await next(request));
    const { json, status } = mock.recent.get(key);
    return { status, json: structuredClone(json) };
  };
}

function azureSearches(mock) {
  return async (request, next) => {
    if (isSearch(request) && request.query.get('_sort')?.includes(',')) {
      return refusal(403, 'Sorting by more than one parameter is not supported', 'not-supported');
    }
    const reply = await next(request);
    const beyond = entriesOf(reply.json, 'include').slice(mock.mostIncludes);
    if (beyond.length === 0) return reply;
    const issue = [{ severity: 'warning', code: 'incomplete', diagnostics: 'Included items are truncated.' }];
    const warning = {
      resource: { resourceType: 'OperationOutcome', id: randomUUID(), issue },
      search: { mode: 'outcome' },
    };
    reply.json.entry = [warning, ...reply.json.entry.filter((entry) => !beyond.includes(entry))];
    return reply;
  };
}

async function googleRequests(request, next) {
  if (request.query.getAll('_type').length > 1) return refusal(400, '_type may be given only once');
  const { method, route, headers } = request;
  if (route.endsWith('_search') && request.body.length > 0) return refusal(400, 'A search cannot be a form');
  if (!/^(identifier=[^&]*)?$/.test(headers['if-none-exist'] ?? ''))
    return refusal(400, 'A condition is limited to an identifier');
  const isRaw = isUpload(request) && !isJson(headers);
  if (isRaw && /representation/.test(headers.prefer)) return refusal(400, 'Prefer is not allowed for this method');
  const reply = await next(request);
  if (reply.status >= 300) return reply;
  if (isRaw) return { status: reply.status, headers: { location: reply.headers.location } };
  return method === 'DELETE' ? { status: 200, json: {} } : reply;
}

/** A page has 1 to 100 resources, a create has no Location, and its condition may be ignored. */
function healthLakeRequests(mock) {
  return async (request, next) => {
    const { query, headers } = request;
    if (Number(query.get('_count')) > 100 || query.get('_count') === '0') return refusal(400, 'Invalid _count');
    if (query.get('_summary') === 'count') return refusal(400, 'Invalid _summary');
    const ignored = mock.ignoresConditions && 'if-none-exist';
    const kept = Object.fromEntries(Object.entries(headers).filter(([name]) => name !== ignored));
    const reply = await next({ ...request, headers: kept });
    return reply.status === 201 ? { ...reply, headers: { ...reply.headers, location: undefined } } : reply;
  };
}

/** Searches miss what was created since `settle()`. */
function laggingIndex(mock) {
  return async (request, next) => {
    const reply = await next(request);
    const created = (reply.json?.entry ?? []).filter(
      ({ response }) => request.method === 'POST' && response?.status.startsWith('201'),
    );
    if (mock.lags) for (const { resource } of created) mock.recent.set(resource?.id, true);
    if (mock.lags && request.method === 'POST' && reply.status === 201) mock.recent.set(reply.json?.id, true);
    const unindexed = isSearch(request)
      ? entriesOf(reply.json, 'match').filter(({ resource }) => mock.recent.has(resource.id))
      : [];
    if (unindexed.length === 0) return reply;
    return {
      ...reply,
      json: { ...reply.json, total: undefined, entry: reply.json.entry.filter((entry) => !unindexed.includes(entry)) },
    };
  };
}

/** What is created gets an id of 88 characters. `withOwnIds` gives a text of the store's as the gateway sees it. */
function epicIds(mock) {
  const TAIL = `.${'e'.repeat(51)}`;
  const long = new Set();
  mock.withOwnIds = (text) => text.replace(/[\da-f-]{36}/g, (id) => (long.has(id) ? id + TAIL : id));
  return async (request, next) => {
    const short = (text) => String(text).replaceAll(TAIL, '');
    const body = request.body.includes(TAIL) ? short(request.body) : request.body;
    const headers = JSON.parse(short(JSON.stringify(request.headers)));
    const reply = await next({
      ...request,
      route: short(request.route),
      query: new URLSearchParams(short(request.query)),
      headers,
      body,
    });
    if (request.method === 'POST' && request.route !== '' && reply.status === 201) long.add(reply.json.id);
    const text = JSON.stringify({ headers: reply.headers, json: reply.json });
    const lengthened = mock.withOwnIds(text);
    return lengthened === text ? reply : { ...reply, ...JSON.parse(lengthened) };
  };
}

/** Each gives the base path, the credentials, further settings of its recipe, and its habits from the outside in. */
const VARIANTS = {
  Medplum: (origin, mock) => ({
    path: '/fhir/R4',
    auth: clientSecret(origin, '/oauth2/token'),
    settings: { 'upstream.binary_url': `${origin}/storage` },
    habits: [medplumFiles, medplumRequests, medplumPages(mock)],
  }),
  HAPI: (_, mock) => ({
    path: '/hapi-fhir-jpaserver/fhir',
    // Behind a proxy it knows itself by another host and path. Nothing ever requests that name.
    name: 'https://hapi.invalid/baseR4',
    auth: apiKey(),
    settings: { 'upstream.other_urls': 'https://hapi.invalid/baseR4' },
    habits: [
      pagesBy('_getpages', (token, { base }) => `${base}?_getpages=${token}&_bundletype=searchset`),
      hapiCache(mock),
    ],
  }),
  Azure: (origin, mock) => ({
    path: '',
    auth: clientSecret(origin, '/tenant/oauth2/v2.0/token', `${origin}/.default`),
    habits: [onlyJson, besideRoute('ct'), azureSearches(mock)],
  }),
  Google: (origin, mock) => ({
    path: '/v1/projects/p/locations/l/datasets/d/fhirStores/s/fhir',
    auth: serviceAccount(origin),
    habits: [googleRequests, laggingIndex(mock), besideRoute('_page_token')],
  }),
  HealthLake: (_, mock) => ({
    path: '/datastore/d/r4',
    auth: signatureV4(),
    habits: [onlyJson, healthLakeRequests(mock), laggingIndex(mock), besideRoute('page')],
  }),
  Epic: (origin, mock) => ({
    path: '/interconnect/api/FHIR/R4',
    auth: backendService(origin, '/interconnect/oauth2/token'),
    habits: [epicIds(mock)],
  }),
};

export const VENDORS = Object.keys(VARIANTS);

const PASSED_ON = /^(accept|content-type|prefer|if-.*|x-security-context)$/;

/** Asks the store, and gives its reply under the mock's own name. A decimal with a final zero is a string until it is sent. */
async function askStore({ base, token }, { method, route, query, headers, body, base: name }) {
  const own = Object.fromEntries(Object.entries(headers).filter(([header]) => PASSED_ON.test(header)));
  const outgoing = send(`${base}/${route}${query.size > 0 ? `?${query}` : ''}`, {
    method,
    headers: { ...own, authorization: `Bearer ${token}` },
  });
  const [incoming] = await once(outgoing.end(body), 'response');
  const bytes = await buffer(incoming);
  const { etag, location, 'content-type': type, 'x-security-context': context } = incoming.headers;
  const reply = {
    status: incoming.statusCode,
    headers: { etag, location: location?.replace(base, name), 'content-type': type, 'x-security-context': context },
  };
  if (!isJson(reply.headers)) return { ...reply, body: bytes };
  const text = String(bytes)
    .replaceAll(base, name)
    .replace(/"value":(-?\d+\.\d*0)(?=[,}])/g, '"value":"decimal $1"');
  return { ...reply, json: JSON.parse(text) };
}

/**
 * Starts a vendor's mock in front of the store at `store.base`, which it calls with `store.token`. `settings` are the
 * gateway's for it. `requests` lists what it received, and `intercept(request)` may answer first with
 * `{ status, headers, json }` or a `body`. `settle()` lets a minute pass: caches empty and the index catches up.
 */
export async function vendorServer(vendor, store) {
  const mock = {
    requests: [],
    intercept: undefined,
    recent: new Map(),
    lags: true,
    largestOffset: 10_000,
    mostIncludes: 1000,
  };
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const origin = `http://127.0.0.1:${server.address().port}`;
  const { path, name = origin + path, auth, settings, habits } = VARIANTS[vendor](origin, mock);
  const answer = habits.reduceRight(
    (next, habit) => (request) => habit(request, next),
    (request) => askStore(store, request),
  );

  const exports = await vendorExports(vendor, store, { origin, base: name, mock, auth });

  async function handle(incoming) {
    const { method, headers, url } = incoming;
    const { pathname, searchParams: query } = new URL(url, origin);
    const request = { method, headers, path: url, query, base: name, body: await buffer(incoming) };
    request.route = pathname.slice(path.length + 1);
    mock.requests.push(request);
    const download = await exports.signed(request);
    if (download) return download;
    const refused = auth.check(request);
    if (refused) return { ...refused, json: refused.body, body: undefined };
    const exported = await exports.answer(request);
    if (exported) return exported;
    if (!`${pathname}/`.startsWith(`${path}/`)) return { status: 404, body: 'Not found' };
    const reply = (await mock.intercept?.(request)) ?? (await answer(request));
    if (reply.json?.resourceType === 'CapabilityStatement') reply.json.software = { name: vendor };
    return reply;
  }

  server.on('request', async (incoming, response) => {
    const {
      status = 200,
      headers,
      json,
      body,
    } = await handle(incoming).catch((error) => {
      console.error(error);
      return { status: 500 };
    });
    const given = Object.entries(headers ?? {}).filter(([, value]) => value !== undefined);
    response.writeHead(status, { 'content-type': FHIR_JSON, ...Object.fromEntries(given) });
    response.end(json ? JSON.stringify(json).replace(/"decimal ([\d.-]+)"/g, '$1') : body);
  });

  return Object.assign(mock, {
    url: origin + path,
    auth,
    storage: exports.storage,
    settings: { 'upstream.url': origin + path, ...auth.settings, ...settings, ...exports.settings },
    settle: () => mock.recent.clear(),
    async close() {
      server.closeAllConnections();
      await Promise.all([once(server.close(), 'close'), exports.storage?.close()]);
    },
  });
}
