import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { FhirError } from './outcome.ts';
import { parseRequest } from './parse-request.ts';
import { formatQuery, parseQuery } from './query.ts';

const baseUrl = 'http://localhost/fhir';
const patient = { resourceType: 'Patient', id: '1' };

function parse(line, content = undefined, headers = {}) {
  const [method, url = ''] = line.split(' ');
  const body = Buffer.isBuffer(content) ? content : content && Buffer.from(JSON.stringify(content));
  return parseRequest({ method, url, headers, body }, { baseUrl, pageSize: 100, bundleEntries: 3 });
}

function statusOf(...request) {
  try {
    parse(...request);
    return 'accepted';
  } catch (error) {
    if (error instanceof FhirError) return error.status;
    throw error;
  }
}

describe('URLs', () => {
  test.each([
    ['GET metadata', { kind: 'capabilities' }],
    ['HEAD /Patient/1/', { kind: 'read', type: 'Patient', id: '1' }],
    ['GET App/a/_history/2?_summary=text', { kind: 'read', type: 'App', versionId: '2', subset: { summary: 'text' } }],
    ['GET ?_type=Patient,Group', { search: { types: ['Patient', 'Group'] } }],
    ['GET Patient/1/Observation', { search: { type: 'Observation', compartment: { type: 'Patient', id: '1' } } }],
    ['POST Patient/1/Observation/_search', { search: { type: 'Observation', compartment: { id: '1' } } }],
    ['GET Patient/1/*', { search: { type: undefined, compartment: { id: '1' } } }],
    ['GET _history?_count=500&_since=2024-01-01T01:00:00+01:00', { count: 100, since: Date.UTC(2024, 0) }],
    ['GET Patient/1/_history?_at=2024', { id: '1', at: { from: Date.UTC(2024, 0), to: Date.UTC(2025, 0) } }],
    ['DELETE Patient?identifier=a&_format=json', { kind: 'delete', condition: { query: [['identifier', 'a']] } }],
    ['GET Patient/1/%24everything', { kind: 'operation', name: 'everything', type: 'Patient', id: '1' }],
    ['DELETE $export-status/j', { name: 'export-status', method: 'DELETE', rest: ['j'] }],
  ])('%s', (line, expected) => {
    expect(parse(line).request).toMatchObject(expected);
  });

  test.each([
    ['GET Patient/..', 400],
    ['GET Patient/%2e%2E/metadata', 400],
    ['GET Patient/1%2F_history', 400],
    ['GET Patient//1', 400],
    ['GET Patient?name=%FF', 400],
    ['GET Patient?name=%00', 400],
    ['GET ?_getpages=a', 400],
    ['DELETE Patient/1?_cascade=delete', 400],
    ['DELETE Patient', 400],
    ['DELETE Patient?unknown=1', 400],
    ['DELETE Patient/a_b', 400],
    ['GET _history?_since=yesterday', 400],
    ['GET Patient/a_b', 404],
    ['GET patient', 404],
    ['GET Observation/1/Patient', 404],
    ['GET Patient/1/Observation/2', 404],
    ['GET Patient/1/_history/2/$meta', 404],
    ['POST Patient/1', 405],
    ['DELETE Patient/1/_history/2', 405],
    ['DELETE Patient/1/$everything', 405],
    ['DELETE ', 405],
    ['GET Binary', 405],
    ['PATCH Binary/1', 405],
  ])('%s is %i', (line, status) => {
    expect(statusOf(line)).toBe(status);
  });

  test('any URL is parsed or refused with an outcome', () => {
    const words = ['Patient', 'Binary', '1', '_history', '_search', '$a', '*', '/', '/', '?', '&', '=', '%', '..', 'é'];
    const url = fc.array(fc.constantFrom(...words)).map((parts) => parts.join(''));
    const method = fc.constantFrom('GET', 'POST', 'PUT', 'PATCH', 'DELETE');
    const isAnswered = (method, url) => [400, 404, 405, 'accepted'].includes(statusOf(`${method} ${url}`, patient));
    fc.assert(fc.property(method, url, isAnswered), { seed: 1, numRuns: 1000 });
  });

  test('a query reads back as it was formatted', () => {
    const text = fc.string({ unit: 'grapheme', minLength: 1 });
    const survives = (query) => {
      expect(parseQuery(formatQuery(query).slice(1))).toEqual(query);
    };
    fc.assert(fc.property(fc.array(fc.tuple(text, text)), survives), { seed: 1 });
  });
});

describe('formats', () => {
  test.each([
    ['', undefined, 'application/fhir+json'],
    ['', 'application/json, text/plain, */*', 'application/json'],
    ['', 'application/json, application/fhir+json', 'application/fhir+json'],
    ['', 'application/fhir+xml, application/fhir+json; fhirVersion=4.0; q=0.9', 'application/fhir+json'],
    ['', 'text/html,application/xml;q=0.9,*/*;q=0.8', 'application/fhir+json'],
    ['?_format=json', 'application/fhir+xml', 'application/fhir+json'],
    ['?_format=application/fhir+json', 'application/json', 'application/fhir+json'],
  ])('%j with Accept %j is answered as %s', (query, accept, mediaType) => {
    expect(parse(`GET Patient/1${query}`, undefined, { accept }).preferences.mediaType).toBe(mediaType);
  });

  test.each([
    ['?_format=xml', 'application/fhir+json'],
    ['', 'application/fhir+xml'],
    ['', 'application/fhir+json;q=0'],
    ['', 'application/fhir+json; fhirVersion=3.0'],
  ])('%j with Accept %j is 406', (query, accept) => {
    expect(statusOf(`GET Patient/1${query}`, undefined, { accept })).toBe(406);
  });

  test.each([
    ['application/json; charset=UTF-8', 'accepted'],
    ['application/fhir+json; fhirVersion=4.0', 'accepted'],
    ['application/fhir+xml', 415],
    ['text/plain', 415],
    ['application/fhir+json; fhirVersion=5.0', 415],
    ['application/fhir+json; charset=iso-8859-1', 415],
  ])('a body of type %s is %s, whatever _format says', (type, status) => {
    const body = { ...patient, name: [{ text: 'Zoë' }] };
    expect(statusOf('POST Patient?_format=json', body, { 'content-type': type })).toBe(status);
  });
});

describe('bodies and headers', () => {
  test('the body must be of the type and id in the URL', () => {
    expect([statusOf('POST Group', patient), statusOf('PUT Patient/2', patient)]).toEqual([400, 400]);
    expect([statusOf('POST Patient'), statusOf('POST Patient', [patient])]).toEqual([400, 400]);
  });

  test('only an App may have comments', () => {
    const commented = (type) => Buffer.from(`{"resourceType":"${type}", // "why\r\n"url":"http://a\\"//"} // end`);
    expect(parse('POST App', commented('App')).request.resource).toEqual({ resourceType: 'App', url: 'http://a"//' });
    expect(statusOf('POST Patient', commented('Patient'))).toBe(400);
  });

  test('a search joins the parameters of its URL and its form', () => {
    const headers = { 'content-type': 'application/x-www-form-urlencoded; charset=UTF-8' };
    expect(parse('POST Patient/_search?gender=male', Buffer.from('name=a+b'), headers).request.search.query).toEqual([
      ['gender', 'male'],
      ['name', 'a b'],
    ]);
  });

  test.each(['name=Zo%C3%AB', '?name=Zoë', 'Patient?name=ZoÃ«', `${baseUrl}/Patient?name=Zoë`])(
    'If-None-Exist: %s',
    (condition) => {
      const { request } = parse('POST Patient', patient, { 'if-none-exist': condition });
      expect(request.ifNoneExist.query).toEqual([['name', 'Zoë']]);
    },
  );

  test('If-Match names one version', () => {
    const ifMatch = (tag) => parse('PUT Patient/1', patient, { 'if-match': tag }).request.ifMatch;
    expect(['W/"3"', '"3"', '3'].map(ifMatch)).toEqual(['3', '3', '3']);
    expect(() => ifMatch('W/"3", W/"4"')).toThrow('one version');
  });

  test('what is written to Binary is its content, unless it is a Binary resource', () => {
    const write = (body, headers) => parse('PUT Binary/1', body, headers).request.resource;
    const binary = { resourceType: 'Binary', id: '1', contentType: 'application/fhir+json' };
    const asFhir = { 'content-type': binary.contentType };
    expect(write(binary, asFhir)).toEqual(binary);
    const damaged = (resource) => Buffer.from(JSON.stringify(resource).slice(0, -1));
    expect(() => write(damaged(binary), asFhir)).toThrow('The JSON is not valid');
    expect(write(damaged(patient), asFhir).data).toBe(damaged(patient).toString('base64'));
    expect(write(patient, asFhir)).toEqual({ ...binary, data: btoa(JSON.stringify(patient)) });
    expect(write(Buffer.from([0xff, 0]), { 'content-type': 'image/png', 'x-security-context': 'Patient/1' })).toEqual({
      ...binary,
      contentType: 'image/png',
      securityContext: { reference: 'Patient/1' },
      data: '/wA=',
    });
  });

  test('a Binary is read raw unless a FHIR format is asked for', () => {
    const isRaw = (query, accept) => parse(`GET Binary/1${query}`, undefined, { accept }).preferences.rawBinary;
    expect([isRaw('', '*/*'), isRaw('', 'image/png')]).toEqual([true, true]);
    expect([isRaw('', 'application/fhir+json'), isRaw('?_format=json', 'image/png')]).toEqual([false, false]);
  });

  test('a patch is JSON Patch, bare or in a Binary, or FHIRPath Patch', () => {
    const operations = [{ op: 'remove', path: '/active' }];
    const contentType = 'application/json-patch+json';
    const binary = { resourceType: 'Binary', contentType, data: btoa(JSON.stringify(operations)) };
    const patchOf = (body, headers) => parse('PATCH Patient/1', body, headers).request.patch;
    expect(patchOf(operations, { 'content-type': contentType })).toEqual({ format: 'json-patch', operations });
    expect(patchOf(binary)).toEqual({ format: 'json-patch', operations });
    expect(patchOf({ resourceType: 'Parameters' }).format).toBe('fhirpath');
    expect(statusOf('PATCH Patient/1', {}, { 'content-type': 'application/merge-patch+json' })).toBe(415);
  });
});

describe('bundles', () => {
  const bundle = (type, ...entry) => ({ resourceType: 'Bundle', type, entry });
  const get = (url) => ({ request: { method: 'GET', url } });
  const post = (url, resource, fullUrl = undefined) => ({ fullUrl, resource, request: { method: 'POST', url } });

  test.each([
    ['another bundle', post('', bundle('batch'))],
    ['a dot segment', get('Patient/../metadata')],
    ["another server's URL", get('http://other.example/fhir/Patient/1')],
    ['a URL that only starts like the base', get(`${baseUrl}x/Patient/1`)],
    ['an export', get('$export')],
    ['no request', { resource: patient }],
    ['a misspelt condition', { resource: patient, request: { method: 'POST', url: 'Patient', ifNoneExists: '_id=1' } }],
  ])('an entry with %s fails a transaction, but only itself in a batch', (_, entry) => {
    const entries = [get(`${baseUrl}/Patient/1`), entry];
    expect(() => parse('POST ', bundle('transaction', ...entries))).toThrow('Bundle.entry[1]: ');
    expect(parse('POST ', bundle('batch', ...entries)).request.entries).toMatchObject([{ id: '1' }, { status: 400 }]);
  });

  test('a batch entry may not refer to what another creates', () => {
    const flag = { resourceType: 'Flag', subject: { reference: 'urn:uuid:1' } };
    const { request } = parse('POST ', bundle('batch', post('Flag', flag), post('Patient', patient, 'urn:uuid:1')));
    expect(request.entries).toMatchObject([{ status: 400 }, { kind: 'create' }]);
  });

  test('only a transaction or batch within the limit runs at the base', () => {
    expect(statusOf('POST ', bundle('collection'))).toBe(400);
    expect(statusOf('POST ', { ...bundle('batch'), entries: [] })).toBe(400);
    expect(statusOf('POST ', bundle('batch', ...Array(4).fill(get('metadata'))))).toBe(413);
  });
});
