// Adds a small data folder in the built program's storage format to test/fixtures/storage/, for every later release
// to open. Its keys, secrets and password guard nothing else.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import Sqlite from 'better-sqlite3';
import { call, withSite } from '../bench/lib/server.mjs';

const PASSWORD = 'the password of a fixture';

const observation = (value) =>
  `{"resourceType":"Observation","id":"weight","status":"final","subject":{"reference":"Patient/kept"},
    "code":{"coding":[{"system":"http://loinc.org","code":"29463-7"}]},"effectiveDateTime":"2026-01-02",
    "valueQuantity":{"value":${value},"unit":"kg"}}`;

const COUNTER = `import * as kv from 'brazier:kv';
export default async function () {
  const count = ((await kv.get('count')) ?? 0) + 1;
  await kv.set('count', count);
  return { count };
}`;

const app = {
  resourceType: 'App',
  id: 'counter',
  name: 'Counter',
  permissions: ['kv'],
  operations: [
    { name: 'count', type: 'read', resourceType: 'Patient', handler: { type: 'javascript', code: COUNTER } },
  ],
};

await withSite([], async ({ folder, base, command, serve, token: issue }) => {
  function run(args, input) {
    const [program, all, options] = command(args);
    return execFileSync(program, all, { ...options, input, encoding: 'utf8' });
  }
  const server = await serve();
  const token = await issue('system/*.cruds system/App.cruds system/AuditEvent.rs');
  const put = (path, body) => call(token, 'PUT', `${base}/${path}`, body);
  await put('Patient/kept', '{"resourceType":"Patient","id":"kept","name":[{"family":"Größe"}]}');
  await put('Patient/gone', '{"resourceType":"Patient","id":"gone"}');
  await call(token, 'DELETE', `${base}/Patient/gone`);
  await put('Observation/weight', observation('70.50'));
  await put('Observation/weight', observation('71.00'));
  await put('App/counter', JSON.stringify(app));
  await call(token, 'GET', `${base}/Patient/kept/$count`);
  run(['user', 'add', 'keeper', '--admin', '--password-stdin'], PASSWORD);
  const client = JSON.parse(run(['client', 'add', '--name', 'Service', '--scope', 'system/*.rs', '--json']));
  await server.stop();

  const file = join(folder, 'brazier-data', 'brazier.db');
  const db = new Sqlite(file);
  const version = db.prepare('select max(version) from migration').pluck().get();
  db.exec('vacuum').close();

  const target = join('test', 'fixtures', 'storage', String(version));
  mkdirSync(target, { recursive: true });
  const facts = {
    madeAt: Date.now(),
    token,
    password: PASSWORD,
    clientId: client.client_id,
    secret: client.client_secret,
  };
  writeFileSync(join(target, 'brazier.db.gz'), gzipSync(readFileSync(file), { level: 9 }), { flag: 'wx' });
  writeFileSync(join(target, 'facts.json'), `${JSON.stringify(facts, null, 2)}\n`);
  console.log(`Wrote ${target}`);
});
