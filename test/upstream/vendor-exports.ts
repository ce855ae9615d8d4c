// Bulk Data as each vendor spells it. The store runs the job, and the mock gives it the vendor's URLs.
import { randomUUID } from 'node:crypto';
import { fhirClient } from '../support/fhir.ts';
import { CLIENT, outcome } from './careless.ts';
import { storageServer } from './vendor-storage.ts';

const NDJSON = { 'content-type': 'application/fhir+ndjson' };
const ROLE = 'arn:aws:iam::444455556666:role/export';
const KEY = 'arn:aws:kms:us-west-2:444455556666:key/1';

const refusal = (status, diagnostics) => ({ status, json: outcome(diagnostics) });
const onlyGet = ({ method }) => method !== 'GET' && refusal(405, 'An export starts with GET');

/**
 * `base` is the name by which the server knows itself. A vendor with `storage` writes each file there, at the path that
 * `object` gives. `refuses` may answer a kick-off, and `reads` lists the only parameters that count.
 */
const SPELLINGS = {
  Medplum: {
    status: ({ base, id }) => `${base}/bulkdata/export/${id}`,
    file: ({ origin, id }) => `${origin}/storage/${id}/1?Expires=1&Signature=${randomUUID()}`,
    requiresAccessToken: false,
    reads: ['_type', '_since'],
  },
  HAPI: {
    status: ({ base, id }) => `${base}/$export-poll-status?_jobId=${id}`,
    file: ({ base, id }) => `${base}/Binary/${id}`,
    requiresAccessToken: true,
    reusesJobs: true,
  },
  Azure: {
    status: ({ base, id }) => `${base}/_operations/export/${id}`,
    storage: (url) => ({ 'upstream.export.storage_url': url }),
    object: ({ job, type }) => `/${job}/${type}-1-1.ndjson`,
    file: ({ storage, object }) => storage + object,
    isStorageRequest: ({ headers }) => headers['x-ms-version'] >= '2017-11-09' && Date.parse(headers['x-ms-date']) > 0,
    requiresAccessToken: false,
    refuses: onlyGet,
  },
  Google: {
    status: ({ base, id }) => `${/projects\/.*(?=\/fhir$)/.exec(base)}/operations/${id}`,
    storage: (url) => ({ 'upstream.export.storage_url': `${url}/bucket/a folder/` }),
    object: ({ job, type }) => `/bucket/a folder/${job}_${type}.ndjson`,
    file: ({ object }) => `gs:/${object}`,
    requiresAccessToken: true,
    reads: ['_type', '_since'],
    refuses: (request) =>
      onlyGet(request) ||
      (request.headers.prefer !== 'respond-async' && refusal(400, 'Prefer must be respond-async')) ||
      (request.route.startsWith('Patient/') && refusal(404, 'No such method')) ||
      (request.route.startsWith('Group/') !== (request.query.get('organizeOutputBy') === 'Patient') &&
        refusal(400, 'organizeOutputBy must be Patient for a Group')),
  },
  HealthLake: {
    status: ({ base, id }) => `${base}/export/${id}`,
    storage: (url) => ({
      'upstream.export.storage_url': `${url}/bucket/exports`,
      'upstream.export.role_arn': ROLE,
      'upstream.export.kms_key_id': KEY,
    }),
    object: ({ job, type, s3Uri }) => `${s3Uri.slice(4)}d-FHIR_EXPORT-${job}/${type}/part&0.ndjson`,
    // The files of an export that was started with GET are read from HealthLake itself.
    file: ({ base, id }) => `${base}/export/file/${id}`,
    requiresAccessToken: true,
    reads: ['_type', '_since'],
    refuses({ method, route, body }) {
      if (method === 'GET') return route === '$export' && refusal(400, 'A system export needs POST');
      const { DataAccessRoleArn, OutputDataConfig } = JSON.parse(body);
      const isWhole = DataAccessRoleArn === ROLE && OutputDataConfig.S3Configuration.KmsKeyId === KEY;
      return !isWhole && refusal(400, 'DataAccessRoleArn and OutputDataConfig are required');
    },
  },
  Epic: {
    status: ({ base, id }) => `${base.replace(/\/R4$/, '')}/BulkRequest/${id}`,
    file: ({ base, id }) => `${base.replace(/\/R4$/, '')}/BulkRequest/job/${id}`,
    requiresAccessToken: 'true',
    refuses: ({ route }) => !route.startsWith('Group/') && refusal(404, 'Only a Group is exported'),
  },
};

/** `signed` answers what needs no credentials, and `answer` the rest. Each gives nothing for any other request. */
export async function vendorExports(vendor, store, { origin, base, mock, auth }) {
  const spelling = SPELLINGS[vendor];
  const { requiresAccessToken, reads, isStorageRequest = () => true } = spelling;
  const storage =
    spelling.storage && (await storageServer((each) => auth.opensStorage(each) && isStorageRequest(each)));
  const client = fhirClient(store.base, store.token);
  /** The last response to each kick-off URL. */
  const started = new Map();
  /** By the id that is somewhere in the URL. */
  const handlers = new Map();
  const handlerOf = ({ path }) => handlers.get(/[\da-f-]{36}/.exec(path)?.[0]);
  function link(spell, handler) {
    const id = randomUUID();
    handlers.set(id, handler);
    return spell({ origin, base, id });
  }

  /** Gives the URL of a file. */
  function publish(job, type, content) {
    if (!storage || (vendor === 'HealthLake' && !job.s3Uri))
      return link(spelling.file, async () => ({ headers: NDJSON, body: await content() }));
    const object = spelling.object({ ...job, type });
    storage.objects.set(object, content);
    return spelling.file({ storage: storage.url, object });
  }

  async function contentOf(url) {
    const text = (await client.get(url)).text.replaceAll(store.base, base);
    if (vendor !== 'Medplum') return mock.withOwnIds?.(text) ?? text;
    return text.replaceAll(new RegExp(`${base}/Binary/([^"]+)`, 'g'), `${origin}/storage/$1/1?Signature=abc`);
  }

  /** Google's files of a Group have mixed types, and repeat what several patients share. Here all of it is repeated. */
  function byPatient(job, files) {
    const content = async () => (await Promise.all(files.map(({ url }) => contentOf(url)))).join('');
    return ['Patient', 'Patient-2'].map((name) => ({ type: 'Patient', url: publish(job, name, content) }));
  }

  function manifestOf(job, manifest) {
    const moved = (files = []) =>
      files.map(({ type, url }) => ({ type, url: publish(job, type, () => contentOf(url)) }));
    const output = job.isByPatient ? byPatient(job, manifest.output) : moved(manifest.output);
    if (vendor === 'Medplum')
      output.push({ type: CLIENT.resourceType, url: publish(job, '', () => JSON.stringify(CLIENT)) });
    return { ...manifest, requiresAccessToken, output, deleted: moved(manifest.deleted), error: moved(manifest.error) };
  }

  async function poll(job, { method }) {
    const { status, body, headers } = await client.send(method, job.url);
    const json = status === 200 ? manifestOf(job, body) : body;
    if (!job.s3Uri)
      return {
        status,
        json,
        headers: { 'content-type': 'application/json', 'x-progress': headers.get('x-progress') ?? '' },
      };
    const state = { 200: 'COMPLETED', 202: 'IN_PROGRESS', 404: 'CANCEL_COMPLETED' }[status];
    const jobStatus = method === 'DELETE' ? 'CANCEL_SUBMITTED' : (mock.jobStatus ?? state);
    return { json: { exportJobProperties: { jobStatus, submitTime: 'Apr 21, 2023 5:58:02 PM' } } };
  }

  async function kickOff(request) {
    const { method, route, query, headers, body } = request;
    if (!headers.prefer?.includes('respond-async')) return refusal(400, 'Prefer is missing');
    const refused = spelling.refuses?.(request);
    if (refused) return refused;
    const earlier = spelling.reusesJobs && !/no-cache/.test(headers['cache-control']) && started.get(request.path);
    if (earlier) return earlier;
    const asked = new URLSearchParams([...query].filter(([name]) => reads?.includes(name) ?? true));
    const content = method === 'POST' && !reads ? body : undefined;
    const reply = await client.send(content ? 'POST' : 'GET', `${route}?${asked}`, content, { prefer: headers.prefer });
    if (reply.status !== 202) return { status: reply.status, json: reply.body };
    const job = {
      job: randomUUID(),
      url: reply.headers.get('content-location'),
      isByPatient: query.has('organizeOutputBy'),
      s3Uri: method === 'POST' && JSON.parse(body).OutputDataConfig?.S3Configuration.S3Uri,
    };
    const location = link(spelling.status, (each) => poll(job, each));
    started.set(request.path, { status: job.s3Uri ? 200 : 202, headers: { 'content-location': location } });
    return started.get(request.path);
  }

  return {
    storage,
    settings: spelling.storage?.(storage.url),
    // Like S3, it refuses a signed link that comes with a second kind of credentials.
    signed: (request) =>
      request.path.startsWith('/storage/') &&
      (request.headers.authorization ? { status: 400 } : handlerOf(request)?.()),
    answer: (request) => (request.route.endsWith('$export') ? kickOff(request) : handlerOf(request)?.(request)),
  };
}
