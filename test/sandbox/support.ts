import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import { createSandbox } from '../../src/sandbox/index.ts';

export const SETTINGS = { enabled: true, max_memory_mb: 16, max_execution_ms: 20_000, workers: 1, plugins: [] };

/** A sandbox for one test file. `value` gives a handler's result, and `failure` its error. */
export function sharedSandbox(settings = {}, directory?) {
  const sandbox = createSandbox({ ...SETTINGS, ...settings }, directory);
  afterAll(() => sandbox.close());
  const run = (code, call = {}) => sandbox.run({ app: 'test', code, ...call });
  return {
    sandbox,
    run,
    value: (code, call = {}) => run(code, call).then(({ json }) => json && JSON.parse(json)),
    failure: (code, call = {}) =>
      run(code, call).then(
        ({ json }) => Promise.reject(new Error(`the handler returned ${json}`)),
        (error) => error,
      ),
  };
}

/** A temporary folder, and a function that writes a file there and returns its path. */
export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), 'brazier-sandbox-'));
  afterAll(() => rmSync(folder, { recursive: true, force: true }));
  const write = (name, content) => {
    writeFileSync(join(folder, name), content);
    return join(folder, name);
  };
  return { folder, write };
}

/** A module handler with `body` as its function's body, and the named module imported as `m`. */
export const using = (module, body) => `import m from '${module}'; export default async (resource) => { ${body} }`;

/** Guest code for what an expression throws. */
export const caught = (expression) =>
  `await (async () => { try { ${expression}; } catch (error) { return String(error); } })()`;
