import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { createServer } from 'node:http';
import { resolve } from 'node:path';
import { expect, test } from 'vitest';
import { scratch, using } from './support.ts';

const { folder, write } = scratch();

function node(script, args, env = {}) {
  return new Promise((done) => {
    execFile(process.execPath, [resolve(script), ...args], { cwd: folder, env }, (error, stdout, stderr) =>
      done({ status: error?.code ?? 0, stdout, stderr }),
    );
  });
}

const app = (args, env?) => node('dist/cli/brazier.js', ['app', ...args.split(' ')], env);

test('app run prints the result of a handler, from files as Windows saves them, and makes no data folder', async () => {
  write(
    'handler.js',
    `\ufeff${using('brazier:kv', 'console.log("hi"); await m.set("a", label(resource)); return [await m.get("a")]')}`,
  );
  write('library.js', 'const label = (patient) =>\r\n  patient.name[0].family;\r\n');
  write('patient.json', Buffer.from('\ufeff{"resourceType":"Patient","name":[{"family":"Müller"}]}', 'utf16le'));
  expect(await app('run handler.js --resource patient.json --library library.js --allow kv')).toEqual({
    status: 0,
    stdout: '[\n  "Müller"\n]\n',
    stderr: 'info: hi\n',
  });
  expect(readdirSync(folder)).not.toContain('brazier-data');
});

test('a failing handler is a finding with its place, and a bad file is an error', async () => {
  write('fails.js', 'function (resource, context) {\n  throw new Error(context.why);\n}');
  write('context.json', '{"why":"no"}');
  write('broken.json', '{\n"a": }');
  expect(await app('run fails.js --context context.json')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^fails\.js:2:\d+: Error: no/),
  });
  expect(await app('run fails.js --resource broken.json')).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/broken\.json: .*line 2/),
  });
  expect(await app('run fails.js', { BRAZIER__APPS__SANDBOX__ENABLED: 'false' })).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('apps.sandbox.enabled'),
  });
});

test('app run reaches a local receiver only if outbound.allowed_hosts lists it', async () => {
  const receiver = createServer((_, response) => response.end('42')).listen(0, '127.0.0.1');
  await once(receiver, 'listening');
  write(
    'calls.js',
    using('brazier:http', `return (await m.fetch('http://127.0.0.1:${receiver.address().port}')).json()`),
  );
  const refused = await app('run calls.js --allow http');
  const allowed = await app('run calls.js --allow http', { BRAZIER__OUTBOUND__ALLOWED_HOSTS: '127.0.0.1' });
  receiver.close();
  expect(refused).toMatchObject({ status: 1, stderr: expect.stringContaining('outbound.allowed_hosts') });
  expect(allowed).toMatchObject({ status: 0, stdout: '42\n' });
});

test('app types prints declarations, plugins included, by which TypeScript checks a handler', async () => {
  write('plugins.toml', `[[apps.sandbox.plugins]]\nmodule = '${resolve('examples/plugins/lab.mjs')}'`);
  write('brazier.d.ts', (await app('types --config plugins.toml')).stdout);
  write(
    'typed.ts',
    `import fhir, { search } from 'brazier:fhir';
     import { delete as forget } from 'brazier:kv';
     import { fetch } from 'brazier:http';
     import { Series } from 'example:lab';
     export default async (patient: FhirResource) => {
       const query = new URLSearchParams(new URL('a:b').searchParams);
       for (const [name] of query) console.log(name.length, crypto.randomUUID(), patient.name);
       await Promise.all([search('Flag', query), fhir.delete('Flag', '1'), forget('a')]);
       new Series(1, (value) => value.toFixed()).add((await fetch('a')).status);
       // @ts-expect-error
       await fhir.read('Patient', 1);
     };`,
  );
  const compilerOptions = { strict: true, noEmit: true, lib: ['es2023'], types: [], module: 'esnext' };
  write('tsconfig.json', JSON.stringify({ compilerOptions, files: ['brazier.d.ts', 'typed.ts'] }));
  expect(await node('node_modules/typescript/bin/tsc', [])).toMatchObject({ status: 0, stdout: '' });
});
