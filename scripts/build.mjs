// Bundles src/ into dist/. Bundling keeps start-up short: a command loads a few chunks, not hundreds of modules.
// `--no-types` leaves out the declarations of the public entry points.
import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { globSync } from 'tinyglobby';

const PUBLIC_MODULES = ['src/fsh/index.ts', 'src/fsh/node.ts', 'src/sandbox/extension.ts'];

/**
 * Every start needs these two, and Node.js is slow to load their 360 modules. Write `import * as z from 'zod'`:
 * with `import { z }`, all of zod's translations are bundled too.
 */
const BUNDLED_PACKAGES = ['kysely', 'zod'];
const bundlePackages = {
  name: 'bundle-packages',
  setup({ onResolve }) {
    const filter = new RegExp(`^(${BUNDLED_PACKAGES.join('|')})(/|$)`);
    onResolve({ filter }, ({ path }) => ({ path: fileURLToPath(import.meta.resolve(path)) }));
  },
};

rmSync('dist', { recursive: true, force: true });

await build({
  entryPoints: globSync(['src/cli/{brazier,maki}.ts', 'src/**/*.worker.ts', 'src/**/*.entry.ts', ...PUBLIC_MODULES]),
  outbase: 'src',
  outdir: 'dist',
  chunkNames: 'chunks/[name]-[hash]',
  bundle: true,
  splitting: true,
  packages: 'external',
  plugins: [bundlePackages],
  platform: 'node',
  format: 'esm',
  target: 'node20.19',
  logLevel: 'warning',
});

mkdirSync('dist/vendor');
for (const name of BUNDLED_PACKAGES) copyFileSync(`node_modules/${name}/LICENSE`, `dist/vendor/${name}.LICENSE.txt`);

// The sample app needs only fhirclient's browser build, so the package itself is no run-time dependency.
for (const name of ['fhir-client.pure.min.js', 'fhir-client.pure.min.js.LICENSE.txt']) {
  copyFileSync(`node_modules/fhirclient/build/${name}`, `dist/vendor/${name}`);
}

// The console's editor is CodeMirror, bundled for the browser, with the licence of each package that went into it.
const { metafile } = await build({
  entryPoints: ['assets/console/editor/index.js'],
  outfile: 'dist/vendor/editor.js',
  banner: { js: '/*! Includes CodeMirror. The licences are in dist/vendor/editor.js.LICENSE.txt. */' },
  bundle: true,
  minify: true,
  metafile: true,
  format: 'esm',
  logLevel: 'warning',
});
const bundled = Object.keys(metafile.inputs).flatMap((path) => /.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []);
const licences = [...new Set(bundled)].map(
  (folder) => `${folder.split('node_modules/').at(-1)}\n\n${readFileSync(`${folder}/LICENSE`, 'utf8')}`,
);
writeFileSync('dist/vendor/editor.js.LICENSE.txt', licences.join('\n\n'));

if (!process.argv.includes('--no-types')) {
  const tsc = ['node_modules/typescript/bin/tsc', '--project', 'tsconfig.types.json'];
  execFileSync(process.execPath, tsc, { stdio: 'inherit' });
}
