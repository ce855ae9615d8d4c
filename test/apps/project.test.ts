import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { scratchFolder } from '../support/database.ts';
import { followGuide } from '../support/guide.ts';
import { brazier } from '../support/process.ts';
import { EVERYTHING, eventually, openWorld, operation, receiver, refusal, script, webhook } from './support.ts';

const KEY = { 'auth.signing.encryption_key': 'k'.repeat(40) };

function write(folder, files) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

const EVERY_TRIGGER = `
import { type EndpointHandler, type HookHandler, Refusal, type ScheduleHandler, type SubscriptionHandler } from 'brazier:app';
import fhir, { read } from 'brazier:fhir';
import { fetch } from 'brazier:http';
import type { Observation } from 'brazier:r4';

export const hook: HookHandler<Observation> = (observation, { previous, caller }) => {
  if (previous?.status === 'final') throw new Refusal(409, caller.scope);
  if (!observation.issued) return { ...observation, issued: new Date().toISOString() };
};
export const subscription: SubscriptionHandler<Observation> = async ({ component }, { attempt }) => {
  const flag = await fhir.create({ resourceType: 'Flag', status: 'active', code: { text: component?.[attempt]?.valueString } });
  await fhir.transaction([{ resource: structuredClone(flag), request: { method: 'POST', url: 'Flag' } }]);
  // @ts-expect-error
  (await read('Patient', '1')).gender === 'femal';
};
export const schedule: ScheduleHandler = async (_, { timestamp }) => {
  clearTimeout(setTimeout(() => crypto.getRandomValues(new Uint8Array(1)), 1));
  await (await fetch(timestamp, { body: new URLSearchParams() })).arrayBuffer();
};
export const endpoint: EndpointHandler = ({ form }, { secrets }) => ({ status: 202, body: form?.a === secrets.A });
`;

test('the guide leads from app init to a deployed handler with a library and a secret, and its types hold', async () => {
  const { folder, sh } = await followGuide('docs/guides/write-an-app.md');
  write(folder, { 'check-in/src/triggers.ts': EVERY_TRIGGER });
  const tsc = [resolve('node_modules/typescript/bin/tsc'), '--project', join(folder, 'check-in')];
  expect(spawnSync(process.execPath, tsc, { encoding: 'utf8' })).toMatchObject({ stdout: '', status: 0 });
  // zod's own declarations make the project skip those of libraries, so ours are checked by themselves.
  write(folder, {
    'check-in/types.json':
      '{ "extends": "./tsconfig.json", "include": ["types"], "compilerOptions": { "skipLibCheck": false } }',
  });
  expect(
    spawnSync(process.execPath, [...tsc.slice(0, 2), join(folder, 'check-in/types.json')], { encoding: 'utf8' }).stdout,
  ).toBe('');
  expect(await sh('brazier app init check-in || echo "status $?"')).toMatch(/already has .*app\.json.*\nstatus 2/);
}, 120_000);

describe('with a server', () => {
  let world;
  let remote;
  beforeAll(async () => {
    world = await openWorld({ demo: true, settings: { 'server.time_zone': 'Asia/Tokyo', ...KEY } });
    remote = { flags: ['--server', world.server.url], env: { BRAZIER_TOKEN: await world.server.token(EVERYTHING) } };
  });
  afterAll(() => world.close());

  const onServer = (...args) => brazier(['app', ...args, ...remote.flags], { env: remote.env });
  const onDatabase = (...args) => brazier(['app', ...args], { settings: { ...world.server.storage, ...KEY } });
  const manifest = (id, more = {}) =>
    JSON.stringify({
      resourceType: 'App',
      id,
      name: id,
      operations: [operation(id, 'read', { type: 'javascript', file: 'src/main.ts' })],
      ...more,
    });
  const project = (id, files, more = {}) => write(scratchFolder(), { 'app.json': manifest(id, more), ...files });

  test("the demo's App gives what app run gives, from the database or the server", async () => {
    const { body } = await world.admin.get('Patient/demo-1/$risk-score');
    expect(body).toHaveProperty('score');
    for (const command of [onDatabase, onServer]) {
      const { stdout, stderr } = await command(
        'run',
        resolve('examples/apps/risk-score'),
        '--resource',
        'Patient/demo-1',
      );
      expect([stderr, stdout && JSON.parse(stdout)]).toEqual(['', body]);
    }
  });

  test("app run's writes meet other Apps' triggers, and it follows a server's pages", async () => {
    const component = [{ code: { coding: [{ code: '8480-6' }] }, valueQuantity: { value: 171 } }];
    const folder = write(scratchFolder(), {
      'high.json': JSON.stringify({ id: 'high', component, subject: { reference: 'Patient/demo-2' } }),
      'count.ts': `import { pages } from 'brazier:fhir';
        export default async () => { let n: number = 0; for await (const _ of pages('Patient', { _count: 10 })) n++; return n; }`,
    });
    const service = await receiver();
    const hook = {
      resourceType: 'Flag',
      events: ['create'],
      handler: script('(flag) => ({ ...flag, language: "cy" })'),
    };
    await world.install({ hooks: [hook], subscriptions: [webhook(service, { resourceType: 'Flag' })] });
    const alert = resolve('examples/apps/blood-pressure-alert');
    expect(await onDatabase('run', alert, '--resource', join(folder, 'high.json'))).toMatchObject({
      stderr: '',
      status: 0,
    });
    expect((await world.admin.get('Flag?patient=demo-2')).text).toContain('171 mmHg');
    await eventually(() => expect(service.calls).toMatchObject([{ body: { resource: { language: 'cy' } } }]));
    const byOtherName = ['--server', world.server.base.replace('127.0.0.1', 'localhost'), '--allow', 'fhir:read'];
    const counted = await brazier(['app', 'run', join(folder, 'count.ts'), ...byOtherName], { env: remote.env });
    expect(counted).toMatchObject({ stderr: '', stdout: '3\n' });
  });

  test('an error names the line of the source file, also from inside a library and as Windows saves files', async () => {
    const folder = project('lines', {
      'src/main.ts': `import { check } from './my checks.ts';\n\ninterface Unused {\n  a: 1;\n}\nexport default (_: unknown, { parameters }: any) => {\n  if (parameters.own) throw new Error('own');\n  return check(1);\n};`,
      'src/my checks.ts': Buffer.from(
        "\ufeffimport { z } from 'zod';\r\n\r\nexport function check(value: unknown) {\r\n  const text = z.string().parse(value);\r\n  return text;\r\n}",
        'utf16le',
      ),
    });
    symlinkSync(resolve('node_modules'), join(folder, 'node_modules'));
    expect(await onDatabase('deploy', folder)).toMatchObject({ stderr: '', status: 0 });
    expect(refusal(await world.admin.get('Patient/$lines?own=1'))).toMatch(/Error: own \(src\/main\.ts line 7\)$/);
    expect(refusal(await world.admin.get('Patient/$lines'))).toMatch(/\(src\/my checks\.ts line 4\)$/);
    expect((await onDatabase('run', folder)).stderr).toContain(`${join(folder, 'src/my checks.ts')}:4: `);
  });

  test.each([
    ['a syntax error', '\nexport default () => {{;', {}, /main\.ts:2:\d+: /],
    ['a missing library', "export { default } from 'left-out';", {}, /main\.ts:1:\d+: .*npm install left-out/],
    ['a plugin that the server lacks', "export { default } from 'clinic:none';", {}, /clinic:none/],
    ['a Node module', "export { default } from 'node:fs';", {}, /no Node APIs/],
    ['no default export', 'export const a = 1;', {}, /must be the default export/],
    ['a failing top level', '\n\nnull!.a;\nexport default () => 1;', {}, /src\/main\.ts line 3/],
    ['a secret with no value', 'export default () => 1;', { secrets: { A: '********' } }, /secrets\.A.*--secret/],
  ])('%s is reported, and nothing is saved', async (_, code, more, words) => {
    const result = await onServer('deploy', project('faulty', { 'src/main.ts': code }, more));
    expect(result).toMatchObject({ status: 1, stderr: expect.stringMatching(words) });
    expect((await world.admin.get('App/faulty')).status).toBe(404);
  });

  test("a local deployment needs the server's encryption key", async () => {
    const folder = project('keyless', { 'src/main.ts': 'export default () => 1' }, { secrets: { A: 'plain' } });
    const result = await brazier(['app', 'deploy', folder], { settings: world.server.storage });
    expect(result).toMatchObject({ status: 2, stderr: expect.stringContaining('encryption_key') });
  });

  test('a deployment with nowhere to go says so, and makes no data folder', async () => {
    const folder = project('lost', { 'src/main.ts': 'export default () => 1' });
    const tried = async (...flags) => (await brazier(['app', 'deploy', '.', ...flags], { cwd: folder })).stderr;
    expect(await tried()).toContain('There is no database');
    expect(await tried(...remote.flags, '--token', 'wrong')).toContain('answered 401');
    expect(readdirSync(folder).sort()).toEqual(['app.json', 'src']);
  });

  test('--watch deploys each change, survives a fault, and follows the log', async () => {
    const folder = project('watched', { 'src/main.ts': 'export default () => 1' });
    const args = [resolve('dist/cli/brazier.js'), 'app', 'deploy', folder, '--watch', ...remote.flags];
    const child = spawn(process.execPath, args, { env: remote.env });
    onTestFinished(() => void child.kill('SIGKILL'));
    let output = '';
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (text) => {
        output += text;
      });
    }
    const shows = (text) => eventually(() => expect(output).toContain(text));
    await shows('Watching');
    write(folder, { 'src/main.ts': 'export default (' });
    await shows('main.ts:1:');
    write(folder, { 'src/main.ts': 'export default () => console.log("second\\x1b")' });
    await shows('version 2');
    await world.admin.get('Patient/$watched');
    await shows('info: second\ufffd');
    child.kill('SIGINT');
    expect(await once(child, 'close')).toEqual([0, null]);
  });
});
