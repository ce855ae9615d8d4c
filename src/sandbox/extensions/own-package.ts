import module from 'node:module';
import { pathToFileURL } from 'node:url';

const SPECIFIER = 'brazier/extension';

type Resolve = (specifier: string, context: unknown, next: (specifier: string, context: unknown) => unknown) => unknown;

/** Lets a plugin import `brazier/extension` from a folder where Brazier is not installed: it gets the running copy. */
export function offerOwnPackage(pluginUrl: string): void {
  try {
    import.meta.resolve(SPECIFIER, pluginUrl);
  } catch {
    redirectTo(pathToFileURL(module.createRequire(import.meta.url).resolve('#dist/sandbox/extension.js')).href);
  }
}

/** Node.js 20 has only `register`, whose hooks run in another thread and so must be given as a module. */
function redirectTo(url: string): void {
  const { registerHooks } = module as { registerHooks?: (hooks: { resolve: Resolve }) => void };
  if (registerHooks) {
    registerHooks({ resolve: (name, context, next) => next(name === SPECIFIER ? url : name, context) });
    return;
  }
  const choice = `name === ${JSON.stringify(SPECIFIER)} ? ${JSON.stringify(url)} : name`;
  const source = `export const resolve = (name, context, next) => next(${choice}, context);`;
  module.register(`data:text/javascript,${encodeURIComponent(source)}`);
}
