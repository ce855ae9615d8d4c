import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { scratchFolder } from '../../test/support/database.ts';
import { defaultValues, KEYS, resolveSettings } from './resolve.ts';
import { environmentLayers, fileLayers, layerOf } from './sources.ts';

function folderWith(files) {
  const folder = scratchFolder();
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  return folder;
}
const fromFile = (content) => resolveSettings(fileLayers([], folderWith({ 'brazier.toml': content })));
const fromEnv = (env) => resolveSettings(environmentLayers(env));

test('the defaults are closed', () => {
  expect(defaultValues()).toMatchObject({
    'server.host': '127.0.0.1',
    'server.base_url': 'http://localhost:5001',
    'outbound.allowed_hosts': [],
    'auth.anonymous_introspection': false,
  });
});

test('a flag beats the environment, which beats later files, which beat earlier ones', () => {
  const folder = folderWith({
    'octofhir.toml': '[server]\nport = 1\nhost = "a"\nworkers = 2\ndrain_seconds = 7',
    'second.toml': 'server.port = 2\nserver.host = "b"\nserver.workers = 3',
  });
  const env = { BRAZIER__SERVER__HOST: 'c', OCTOFHIR__SERVER__HOST: 'd', OCTOFHIR__SERVER__PORT: '3' };
  const flag = layerOf({ kind: 'flag', name: '--port' }, { 'server.port': '4' });
  const { values, source } = resolveSettings([...fileLayers(['second.toml'], folder), ...environmentLayers(env), flag]);
  expect(values).toMatchObject({
    'server.port': 4,
    'server.host': 'c',
    'server.workers': 3,
    'server.drain_seconds': 7,
  });
  expect(values['server.base_url']).toBe('http://localhost:4');
  expect(source('server.workers')).toEqual({ kind: 'file', name: 'second.toml' });
});

test('text is converted, and an empty variable is not set', () => {
  const { values } = fromEnv({
    BRAZIER__AUDIT__ACCESS: 'TRUE',
    BRAZIER__OUTBOUND__ALLOWED_HOSTS: '[::1], hooks.example.org,localhost',
    BRAZIER__AUTH__ALLOWED_SCOPES: 'openid,launch patient/Observation.rs?category=a,b,user/*.r',
    OCTOFHIR__AUTH__SIGNING__KID: '007',
    BRAZIER__UPSTREAM__URL: '',
    BRAZIER__SERVER__BASE_URL: 'https://example.org/smart/',
  });
  expect(values).toMatchObject({
    'audit.access': true,
    'outbound.allowed_hosts': ['[::1]', 'hooks.example.org', 'localhost'],
    'auth.allowed_scopes': ['openid', 'launch', 'patient/Observation.rs?category=a,b', 'user/*.r'],
    'auth.signing.kid': '007',
    'upstream.url': undefined,
    'server.base_url': 'https://example.org/smart',
  });
});

test.each([
  ['2024', '2024'],
  ['2024-01-15', '2024-01-15'],
])('a kid written as %s is text', (written, kid) => {
  expect(fromFile(`[auth.signing]\nkid = ${written}`).values['auth.signing.kid']).toBe(kid);
});

test('brazier.toml overrides octofhir.toml without hiding it', () => {
  const folder = folderWith({ 'octofhir.toml': '[server]\nport = 1\nhost = "a"', 'brazier.toml': 'server.port = 2' });
  expect(resolveSettings(fileLayers([], folder)).values).toMatchObject({ 'server.port': 2, 'server.host': 'a' });
});

test('a number with a fraction is not taken for text, since its digits may be lost', () => {
  expect(() => fromFile('auth.signing.kid = 2024.10')).toThrow('auth.signing.kid');
});

test('paths in a file are relative to that file', () => {
  const plugins = 'apps.sandbox.plugins = [{ module = "./lab.mjs" }, { module = "package" }]';
  const folder = folderWith({ 'a.toml': `storage.dir = "data"\n${plugins}` });
  const { values } = resolveSettings(fileLayers([join(folder, 'a.toml')], '/'));
  expect(values['storage.dir']).toBe(join(folder, 'data'));
  expect(values['apps.sandbox.plugins'].map(({ module }) => module)).toEqual([join(folder, 'lab.mjs'), 'package']);
});

test.each([
  ['a byte-order mark', Buffer.from('\uFEFF[server]\nport = 80\n')],
  ['UTF-16 and CRLF', Buffer.from('\uFEFF[server]\r\nport = 80\r\n', 'utf16le')],
])('a file with %s reads like a clean one', (_, bytes) => {
  expect(fromFile(bytes).values['server.port']).toBe(80);
});

describe('faults', () => {
  test('a bad value names its key and source', () => {
    expect(() => fromEnv({ BRAZIER__SERVER__PORT: '80x' })).toThrow(
      'server.port (from BRAZIER__SERVER__PORT): expected number, but got "80x"',
    );
    expect(() => fromFile('upstream.url = "ftp://x"')).toThrow(/upstream.url \(from brazier.toml\).*http/);
    expect(() => fromFile('upstream.resource_path = "/../x"')).toThrow('upstream.resource_path');
    expect(() => fromFile('upstream.auth.type = "bearer"')).toThrow('upstream.auth.token: needed because');
  });

  test.each([
    'storage.url = "mysql://u:hunter2@h"',
    'upstream.url = "http://u:hunter2@h"',
    'upstream.auth.password = "hunter2',
  ])('the error for %s keeps the secret', (line) => {
    expect(() => fromFile(line)).toThrow(/^(?!.*hunter2).*brazier.toml/s);
  });

  test('an unknown key gets the nearest known one, and the FSH tables are not unknown', () => {
    expect(fromFile('[server]\nprot = 1\n[format]\nline_width = 80').warnings).toEqual([
      'Unknown setting server.prot (from brazier.toml). The nearest known one is server.port.',
    ]);
  });

  test('an empty signing key is not taken for none', () => {
    const empty = { OCTOFHIR__AUTH__SIGNING__PRIVATE_KEY_PEM: '' };
    expect(() => fromEnv(empty)).toThrow(
      'private_key_pem (from OCTOFHIR__AUTH__SIGNING__PRIVATE_KEY_PEM): it is empty',
    );
    expect(() => fromFile('auth.signing.encryption_key = " "')).toThrow('encryption_key');
    const { values } = fromEnv({ ...empty, BRAZIER__AUTH__SIGNING__PRIVATE_KEY_FILE: 'key.pem' });
    expect(values['auth.signing.private_key_file']).toBe('key.pem');
  });

  test('a missing file is an error', () => {
    expect(() => fileLayers(['nowhere.toml'], scratchFolder())).toThrow('nowhere.toml');
  });
});

test('the settings reference lists exactly the known keys', () => {
  const documented = [...readFileSync('docs/settings.md', 'utf8').matchAll(/^\| `([a-z_.]+)` \|/gm)];
  expect(documented.map(([, key]) => key).sort()).toEqual(KEYS.toSorted());
});

test('the settings reference gives each fixed default', () => {
  const page = readFileSync('docs/settings.md', 'utf8');
  const documented = Object.fromEntries(
    [...page.matchAll(/^\| `([a-z_.]+)` \| `(.*?)` \|/gm)].map((row) => row.slice(1)),
  );
  const computed = ['server.base_url', 'limits.buffered_mb'];
  const fixed = Object.entries(defaultValues()).filter(
    ([key, value]) => String(value ?? '') && !computed.includes(key),
  );
  expect(fixed.length).toBeGreaterThan(40);
  expect(documented).toMatchObject(Object.fromEntries(fixed.map(([key, value]) => [key, String(value)])));
});
