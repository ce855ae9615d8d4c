// The private storage to which Azure, Google and HealthLake write their exports.
import { once } from 'node:events';
import { createServer } from 'node:http';

/** A server on an origin of its own. It lists its `requests`, and refuses each unless `answer(request)` is replaced. */
export async function bucketServer() {
  const server = createServer(async ({ method, url: path, headers }, response) => {
    const request = { method, path, headers, body: '' };
    bucket.requests.push(request);
    const reply = await bucket.answer(request);
    response.writeHead(reply.status ?? 200, reply.headers).end(reply.body);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const bucket = {
    url: `http://127.0.0.1:${server.address().port}`,
    requests: [],
    answer: () => ({ status: 403 }),
    async close() {
      server.closeAllConnections();
      await once(server.close(), 'close');
    },
  };
  return bucket;
}

/** S3's ListObjectsV2, two keys at a time. */
function listing(objects, { pathname, searchParams }) {
  const keys = [...objects.keys()]
    .filter((path) => path.startsWith(`${pathname}/${searchParams.get('prefix')}`))
    .map((path) => path.slice(pathname.length + 1).replaceAll('&', '&amp;'));
  const from = Number(searchParams.get('continuation-token')?.replace('a+b/=', '') ?? 0);
  const next = from + 2 < keys.length ? `<NextContinuationToken>a+b/=${from + 2}</NextContinuationToken>` : '';
  const contents = keys.slice(from, from + 2).map((key) => `<Contents><Key>${key}</Key></Contents>`);
  return `<ListBucketResult><IsTruncated>${next !== ''}</IsTruncated>${next}${contents.join('')}</ListBucketResult>`;
}

/** `objects` has a function for the content at each `/bucket/name`, which a request gets if `isAllowed(request)`. */
export async function storageServer(isAllowed) {
  const storage = Object.assign(await bucketServer(), { objects: new Map() });
  storage.answer = async (request) => {
    if (!isAllowed(request)) return { status: 401 };
    const url = new URL(request.path, storage.url);
    if (url.searchParams.get('list-type') === '2') return { body: listing(storage.objects, url) };
    const content = storage.objects.get(decodeURIComponent(url.pathname));
    return content ? { body: await content() } : { status: 404 };
  };
  return storage;
}
