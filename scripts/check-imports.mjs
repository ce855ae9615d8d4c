// Holds src/ to the table in docs/architecture.md. Biome's noImportCycles covers cycles within a part, those of types too.
import { readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { globSync } from 'tinyglobby';

const BELOW_APPS = [
  'events',
  'guides',
  'fhir',
  'config',
  'db',
  'outbound',
  'store',
  'upstream',
  'audit',
  'auth',
  'access',
  'sandbox',
];

/** For each part, or a folder listed after its part, the other parts or single files that it may import. Every part may import `text`. */
const MAY_IMPORT = {
  text: [],
  fhir: [],
  fsh: ['fhir', 'guides/registry.ts', 'guides/sources.ts', 'guides/sushi-config.ts'],
  config: [],
  db: ['config'],
  outbound: ['config'],
  store: ['fhir', 'db'],
  guides: ['fhir', 'db', 'config', 'outbound'],
  events: ['fhir', 'db', 'config', 'outbound', 'store/observer.ts'],
  upstream: ['fhir', 'config', 'outbound/proxy.ts'],
  audit: ['fhir', 'db', 'store'],
  auth: ['fhir', 'db', 'config', 'outbound', 'audit'],
  access: ['fhir', 'auth/scopes/scopes.ts', 'auth/tokens/grant.ts'],
  'access/policy': ['fhir', 'auth/scopes/scopes.ts', 'auth/tokens/grant.ts'],
  sandbox: ['config'],
  apps: BELOW_APPS,
  subscriptions: BELOW_APPS,
  demo: BELOW_APPS,
  console: [...BELOW_APPS, 'apps', 'subscriptions', 'demo'],
  server: [...BELOW_APPS, 'apps', 'subscriptions', 'demo', 'console'],
  cli: [...BELOW_APPS, 'apps', 'subscriptions', 'demo', 'console', 'server', 'fsh'],
};

const faults = [];
for (const file of globSync('**/*.ts', { cwd: 'src', ignore: '**/*.test.ts' })) {
  const part = Object.keys(MAY_IMPORT).findLast((name) => file.startsWith(`${name}/`));
  if (!part) {
    faults.push(`src/${file} belongs to no known part`);
    continue;
  }
  const allowed = [part, 'text', ...MAY_IMPORT[part]];
  const source = readFileSync(`src/${file}`, 'utf8');
  for (const [, specifier] of source.matchAll(/(?:\bfrom |\bimport[ (])'(\.[^']*\.ts)'/g)) {
    const target = posix.join(posix.dirname(file), specifier);
    if (!allowed.some((name) => target === name || target.startsWith(`${name}/`))) {
      faults.push(`src/${file} may not import src/${target}`);
    }
  }
}
for (const fault of faults) console.error(fault);
process.exitCode = faults.length > 0 ? 1 : 0;
