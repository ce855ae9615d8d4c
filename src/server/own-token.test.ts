import { once } from 'node:events';
import { createServer } from 'node:http';
import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { launchApp } from '../../test/support/oauth.ts';
import { testServer } from '../../test/support/server.ts';

test('with forward credentials the patient picker works against an upstream that demands a token', async () => {
  const patient = { resourceType: 'Patient', id: 'p1' };
  const scopes = new Set();
  const upstream = createServer(({ url, headers }, response) => {
    if (!headers.authorization) return void response.writeHead(401).end();
    scopes.add(decodeJwt(headers.authorization.slice('Bearer '.length)).scope);
    const page = { resourceType: 'Bundle', type: 'searchset', entry: [{ resource: patient }] };
    response
      .setHeader('content-type', 'application/fhir+json')
      .end(JSON.stringify(url === '/Patient/p1' ? patient : page));
  });
  await once(upstream.listen(0, '127.0.0.1'), 'listening');
  const settings = { 'upstream.url': `http://127.0.0.1:${upstream.address().port}`, 'upstream.auth.type': 'forward' };
  const server = await testServer({ settings });
  const login = { username: 'nurse', password: 'a long enough password' };
  await server.auth.users.add({ name: login.username, password: login.password });
  const request = { redirect_uri: 'https://app.test/back', scope: 'patient/*.rs' };
  const { client } = await server.auth.clients.add({
    name: 'A',
    type: 'public',
    redirectUris: [request.redirect_uri],
    ...request,
  });

  const reply = await launchApp(server.url, { client_id: client.id, ...request }, login);
  await server.close();
  upstream.close();
  expect([reply.patient, [...scopes]]).toEqual(['p1', ['system/*.rs']]);
});
