// Installs the package as a user does, from `npm pack` and from a git URL of HEAD, and tries it.
// Usage: npm run check:release [-- pack|git]. It checks the Node.js that runs it, and takes a few minutes.
import assert from 'node:assert/strict';
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { freePort } from '../bench/lib/server.mjs';

const scratch = mkdtempSync(join(tmpdir(), 'brazier-release-'));
const run = (cwd, program, ...args) =>
  execFileSync(program, args, { cwd, encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] }).trim();

const SOURCES = {
  pack: () => join(scratch, run('.', 'npm', 'pack', '--silent', '--pack-destination', scratch).split('\n').at(-1)),
  git: () =>
    `git+${pathToFileURL(resolve(run('.', 'git', 'rev-parse', '--git-common-dir')))}#${run('.', 'git', 'rev-parse', 'HEAD')}`,
};

const HANDLER = 'function (patient) { return { hello: patient.id }; }';

async function checkServer(folder, brazier) {
  const port = String(await freePort());
  const server = spawn(brazier, ['serve', '--demo', '--port', port], {
    cwd: folder,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const ended = once(server, 'exit');
  try {
    await new Promise((ready, fail) => {
      server.stdout.on('data', (text) => String(text).includes('is ready') && ready());
      ended.then(() => fail(new Error('The server did not start')));
    });
    const token = run(folder, brazier, 'token', '--scope', 'system/*.cruds system/App.cruds');
    async function call(path, body) {
      const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/fhir+json' };
      const method = body ? 'POST' : 'GET';
      const reply = await fetch(`http://127.0.0.1:${port}${path}`, { method, headers, body: JSON.stringify(body) });
      const text = await reply.text();
      assert.ok(reply.ok, `${path}: ${reply.status} ${text}`);
      return text;
    }
    for (const page of ['/', '/sample-app/', '/apidocs']) {
      const files = [...(await call(page)).matchAll(/(?:src|href)="([^"#]+\.(?:js|css))(?:\?[^"]*)?"/g)];
      assert.notEqual(files.length, 0);
      for (const [, file] of files) await call(new URL(file, `http://x${page}`).pathname);
    }
    assert.equal(JSON.parse(await call('/fhir/Patient?_summary=count')).total, 25);
    const operations = [
      { name: 'hello', type: 'read', resourceType: 'Patient', handler: { type: 'javascript', code: HANDLER } },
    ];
    await call('/fhir/App', { resourceType: 'App', name: 'Hello', operations });
    assert.deepEqual(JSON.parse(await call('/fhir/Patient/demo-1/$hello')), { hello: 'demo-1' });
    assert.ok('score' in JSON.parse(await call('/fhir/Patient/demo-1/$risk-score')));
    run(folder, brazier, 'app', 'init', 'first');
    run(join(folder, 'first'), 'npm', 'test');
    run(folder, brazier, 'app', 'deploy', 'first');
    assert.match(await call('/fhir/Patient/demo-1/$greeting'), /Hello/);
    const handler = join(folder, 'first/src/greeting.ts');
    writeFileSync(handler, readFileSync(handler, 'utf8').replaceAll('Hello', 'Welcome'));
    run(folder, brazier, 'app', 'deploy', 'first', '--server', `http://127.0.0.1:${port}`, '--token', token);
    assert.match(await call('/fhir/Patient/demo-1/$greeting'), /Welcome/);
    assert.match(run(folder, brazier, 'backup', 'backup.db'), /brazier\.db: \d+ resources, 25 patients/);
  } finally {
    server.kill();
    assert.deepEqual(await ended, [0, null]);
  }
}

/** The profile is one of R4's own, so this also shows that the package holds the definitions. */
function checkValidator(folder, brazier) {
  function validate(resource, ...flags) {
    writeFileSync(join(folder, 'resource.json'), JSON.stringify(resource));
    const args = ['validate', 'resource.json', '--format', 'json', ...flags];
    const { status, stdout, stderr } = spawnSync(brazier, args, { cwd: folder, encoding: 'utf8' });
    assert.equal(stderr, '');
    const errors = JSON.parse(stdout).outcome.issue.filter(({ severity }) => severity === 'error');
    return { status, errors: JSON.stringify(errors) };
  }
  const observation = { resourceType: 'Observation', status: 'final', code: { text: 'Pulse' } };
  assert.deepEqual(validate(observation), { status: 0, errors: '[]' });
  for (const [{ status, errors }, cause] of [
    [validate({ ...observation, status: 'done' }), /Observation\.status/],
    [validate(observation, '--profile', 'http://hl7.org/fhir/StructureDefinition/vitalsigns'), /subject/],
  ]) {
    assert.equal(status, 1);
    assert.match(errors, cause);
  }
}

function checkFormatter(folder, maki) {
  writeFileSync(join(folder, 'a.fsh'), 'Profile:   A\nParent: Patient\n*   name 1..1\n');
  run(folder, maki, 'format', 'a.fsh');
  assert.equal(readFileSync(join(folder, 'a.fsh'), 'utf8'), 'Profile: A\nParent: Patient\n* name 1..1\n');
}

function checkModules(folder) {
  const source = `import { format } from 'brazier/fsh';
import { lintFiles } from 'brazier/fsh/node';
import * as extension from 'brazier/extension';

// @ts-expect-error: the declarations are real, so a number is no source text.
export const wrong = () => format(1);
// @ts-expect-error: likewise, there is no such export.
export const missing = () => extension.nothing;
if (typeof format !== 'function' || typeof lintFiles !== 'function' || Object.keys(extension).length === 0) throw new Error('An export is missing');
`;
  writeFileSync(join(folder, 'use.mts'), source);
  run(folder, resolve('node_modules/.bin/tsc'), '--strict', '--module', 'nodenext', 'use.mts');
  run(folder, process.execPath, 'use.mjs');
}

try {
  for (const name of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(SOURCES)) {
    const folder = join(scratch, name);
    mkdirSync(folder);
    run(folder, 'npm', 'init', '--yes');
    run(folder, 'npm', 'pkg', 'set', '--json', 'allowScripts.better-sqlite3=true');
    run(folder, 'npm', 'install', SOURCES[name]());
    await checkServer(folder, join(folder, 'node_modules/.bin/brazier'));
    checkValidator(folder, join(folder, 'node_modules/.bin/brazier'));
    checkFormatter(folder, join(folder, 'node_modules/.bin/maki'));
    checkModules(folder);
    console.log(`Installed from ${name} on Node.js ${process.version}: all works.`);
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
