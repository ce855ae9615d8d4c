import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { validateResource } from '../../src/fhir/profile/index.ts';
import { createCanonicals } from '../../src/fhir/terminology/canonicals.ts';
import { addGuides } from '../../src/guides/manage.ts';
import { readPackage, readPackageFiles } from '../../src/guides/package.ts';
import { guideManagement } from '../../src/server/guide-management.ts';
import { corpus } from '../support/needs.ts';
import { testServer } from '../support/server.ts';
import { add, inMemory, profile } from './support.ts';

const packages = corpus('packages');
const US_CORE = 'http://hl7.org/fhir/us/core';

describe.skipIf(!packages)('US Core', () => {
  const archive = () => join(packages, 'hl7.fhir.us.core-6.1.0.tgz');
  let server;
  let fhir;
  const found = async (path, client = fhir) =>
    ((await client.get(path)).body.entry ?? []).map(({ resource }) => resource.id);

  beforeAll(async () => {
    server = await testServer();
    fhir = await server.client();
    expect((await fhir.get('DocumentReference/$docref?patient=p')).status).toBe(404);
    expect((await add(server, [await readPackage(archive())], true)).warnings).toEqual([]);
  });
  afterAll(() => server.close());

  it('is declared in the CapabilityStatement', async () => {
    const { instantiates, rest } = (await fhir.get('metadata')).body;
    const about = (wanted) => rest[0].resource.find(({ type }) => type === wanted);
    expect(instantiates).toContain(`${US_CORE}/CapabilityStatement/us-core-server`);
    expect(about('Patient').supportedProfile).toEqual([`${US_CORE}/StructureDefinition/us-core-patient`]);
    expect(about('DocumentReference').operation.map(({ name }) => name)).toContain('docref');
  });

  it('takes its own examples while it is enforced, and finds them by its parameters', async () => {
    const refused = [];
    for (const [path, bytes] of await readPackageFiles(archive())) {
      const example = path.startsWith('example/') && JSON.parse(Buffer.from(bytes).toString());
      if (!example?.meta?.profile) continue;
      const { status, text } = await fhir.put(`${example.resourceType}/${example.id}`, example);
      if (status >= 300) refused.push(text);
    }
    expect(refused).toEqual([]);
    expect(await found('Patient?race=urn:oid:2.16.840.1.113883.6.238|2106-3')).toContain('example');
    expect(await found('Condition?asserted-date=ge1900')).not.toEqual([]);
    expect(await found('Condition?asserted-date=lt1900')).toEqual([]);
    const { name, ...nameless } = (await fhir.get('Patient/example')).body;
    expect((await fhir.put('Patient/example', nameless)).status).toBe(422);
  });

  it('answers $docref within the grant', async () => {
    const save = (id, year, more) =>
      fhir.put(`DocumentReference/${id}`, {
        resourceType: 'DocumentReference',
        id,
        status: 'current',
        type: { coding: [{ system: 'http://loinc.org', code: '34133-9' }] },
        subject: { reference: 'Patient/p' },
        date: `${year}-06-01T00:00:00Z`,
        content: [{ attachment: { title: id } }],
        context: { period: { start: `${year}-01-01`, end: `${year}-02-01` } },
        ...more,
      });
    const note = { system: 'http://loinc.org', code: '11506-3' };
    await save('old', 2019);
    await save('new', 2021);
    await save('note', 2022, { type: { coding: [note] } });
    await save('wrong', 2023, { status: 'entered-in-error' });
    const path = 'DocumentReference/$docref?patient=p';
    expect(await found(path)).toEqual(['new']);
    expect(await found(`${path}&start=2020-01-01T00:00:00Z`)).toEqual(['note', 'new']);
    expect(await found(`${path}&end=2020-01-01`)).toEqual(['old']);
    expect(await found(`${path}&on-demand=true`)).toEqual([]);
    const { link } = (await fhir.get(`${path}&start=2000&_count=2`)).body;
    expect(await found(link.find(({ relation }) => relation === 'next').url)).toEqual(['old']);

    const parameter = [
      { name: 'patient', valueId: 'p' },
      { name: 'type', valueCoding: note },
    ];
    const posted = await fhir.post('DocumentReference/$docref', { resourceType: 'Parameters', parameter });
    expect(posted.body.entry.map(({ resource }) => resource.id)).toEqual(['note']);
    expect(await found(posted.body.link[0].url)).toEqual(['note']);

    expect(await found(path, await server.client('patient/DocumentReference.rs', 'p'))).toEqual(['new']);
    expect(await found(path, await server.client('patient/DocumentReference.rs', 'other'))).toEqual([]);
    expect((await (await server.client('patient/Patient.rs', 'p')).get(path)).status).toBe(403);
    expect((await fhir.get('DocumentReference/$docref')).status).toBe(400);
  });
});

it("declares US Core's profiles, and no other dependency's, when a guide brings it in", async () => {
  const server = await testServer();
  onTestFinished(() => server.close());
  const having = (label, name) => inMemory(label, [profile(name, 'Patient', { gender: { min: 1 } })]);
  const dependencies = [having('hl7.fhir.us.core@6.1.0', 'core'), having('other@1.0.0', 'other')];
  const guide = inMemory('clinic@1.0.0', [], { 'hl7.fhir.us.core': '6.1.0', other: '1.0.0' });
  await addGuides(guideManagement(server, server), { packages: [...dependencies, guide], named: [guide] });
  const { rest } = (await (await server.client()).get('metadata')).body;
  expect(rest[0].resource.find(({ type }) => type === 'Patient').supportedProfile).toEqual([
    dependencies[0].resources[0].url,
  ]);
});

describe('the Brand Bundle', () => {
  const settings = {
    'brand.name': 'Example Clinic',
    'brand.website': 'https://www.example.org/clinic',
    'brand.logo_url': 'https://example.org/logo.svg',
    'brand.portal_url': 'https://portal.example.org',
    'brand.identifiers': ['http://hl7.org/fhir/sid/us-npi|1234567893'],
    'brand.addresses': [{ line: '1 Main St', city: 'Madison', state: 'WI', postal_code: '53703' }],
  };
  const discovery = async ({ base }) => (await fetch(`${base}/.well-known/smart-configuration`)).json();

  it('is found from discovery, can be cached, and keeps its timestamp until it changes', async () => {
    let server = await testServer();
    onTestFinished(() => server.close());
    expect((await discovery(server)).user_access_brand_bundle).toBeUndefined();
    expect((await fetch(`${server.url}/brands.json`)).status).toBe(404);

    await server.settings.save(settings);
    const { user_access_brand_bundle: url, user_access_brand_identifier: identifier } = await discovery(server);
    const response = await fetch(url);
    const bundle = await response.json();
    const [organization, endpoint] = bundle.entry.map(({ resource }) => resource);
    expect(identifier).toEqual({ system: 'urn:ietf:rfc:3986', value: 'https://example.org' });
    expect(organization).toMatchObject({
      name: 'Example Clinic',
      identifier: [identifier, { value: '1234567893' }],
      address: [{ line: ['1 Main St'], postalCode: '53703' }],
    });
    expect(endpoint.address).toBe(server.base);
    expect(response.headers.get('access-control-allow-origin')).toBe('*');
    expect((await fetch(url, { headers: { 'If-None-Match': response.headers.get('etag') } })).status).toBe(304);

    const extensions = packages ? [await readPackage(join(packages, 'hl7.fhir.uv.extensions.r4-5.3.0.tgz'))] : [];
    const issues = await validateResource(bundle, { definitions: createCanonicals(extensions) });
    expect(issues.filter(({ severity }) => severity === 'error')).toEqual([]);

    server = await server.restart();
    const timestamp = async () => (await (await fetch(url)).json()).timestamp;
    expect(await timestamp()).toBe(bundle.timestamp);
    await server.settings.save({ 'brand.name': 'Example Health' });
    expect(await timestamp()).not.toBe(bundle.timestamp);
  });
});
