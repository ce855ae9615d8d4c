// Makes a fresh clone ready for `npm start` and `npm test`: installs when the lock file has changed, then builds.
import { execSync } from 'node:child_process';
import { statSync } from 'node:fs';

const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

if (modified('node_modules/.package-lock.json') < modified('package-lock.json')) {
  console.log('Installing dependencies. SQLite may be compiled, which takes a minute or two.');
  execSync('npm ci --include=dev', { stdio: 'inherit' });
}
await import('./build.mjs');
