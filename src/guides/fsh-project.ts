/** Compiles an FSH project with SUSHI, in a process of its own that is given every definition and has no network client. */

import { fork } from 'node:child_process';
import { createRequire } from 'node:module';
import { parseJson, stringifyJson } from '../fhir/json.ts';
import { isResource } from '../fhir/resource.ts';
import type { FhirPackage, Manifest } from '../fhir/terminology/packages.ts';
import { GuideError } from './errors.ts';
import { definitionsAmong, manifestFrom } from './package.ts';
import type { FromSushi, ToSushi } from './sushi.worker.ts';
import { sushiConfigIn } from './sushi-config.ts';

const require = createRequire(import.meta.url);

function requireSushi(folder: string): void {
  try {
    require.resolve('fsh-sushi');
  } catch {
    const advice = 'Install it beside Brazier with "npm install fsh-sushi" (add --global if Brazier is global)';
    throw new GuideError(`${folder} is an FSH project, and compiling it needs SUSHI. ${advice}, or add a built .tgz.`);
  }
}

/** `provide` gives the packages to compile against, and the manifest with any dependencies that it adds. */
export async function compileProject(
  folder: string,
  provide: (manifest: Manifest) => Promise<{ manifest: Manifest; packages: readonly FhirPackage[] }>,
): Promise<{ compiled: FhirPackage; warnings: string[] }> {
  requireSushi(folder);
  const child = fork(require.resolve('#dist/guides/sushi.worker.js'), [], {
    execArgv: [],
    serialization: 'advanced',
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  });
  const ended = new Promise<never>((_, reject) => {
    child.on('error', reject).on('exit', (code, signal) => {
      reject(new GuideError(`SUSHI stopped while compiling ${folder} (${signal ?? `exit code ${code}`})`));
    });
  });

  async function ask(message: ToSushi): Promise<FromSushi> {
    child.send(message);
    const reply = await Promise.race([ended, new Promise<FromSushi>((done) => child.once('message', done))]);
    if (reply.errors.length === 0) return reply;
    throw new GuideError(`SUSHI cannot compile ${folder}:\n${reply.errors.join('\n')}`);
  }

  try {
    const described = await ask({ configFile: sushiConfigIn(folder) ?? folder });
    const { manifest, packages } = await provide(manifestFrom(parseJson(described.json[0] ?? '{}'), folder));
    const texts = packages.map(({ name, version, resources }) => ({
      name,
      version,
      json: resources.map((resource) => stringifyJson(resource)),
    }));
    const { json, warnings } = await ask({ packages: texts });
    const resources = definitionsAmong(json.map((text) => parseJson(text)).filter(isResource));
    // SUSHI leaves the version to the IG Publisher, which gives every definition that of the guide.
    for (const resource of resources) resource.version ??= manifest.version;
    return { compiled: { ...manifest, resources }, warnings };
  } finally {
    child.kill();
  }
}
