import { createRequire } from 'node:module';
import { basename, isAbsolute, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { FormatPlugin } from '../format/options.ts';
import { reasonOf } from './io.ts';

/** Loads the files or packages that a configuration in `folder` names. Each exports a function, or `{ format }`. */
export async function loadPlugins(names: readonly string[], folder: string): Promise<FormatPlugin[]> {
  const plugins: FormatPlugin[] = [];
  for (const name of names) {
    try {
      const module = await import(pathToFileURL(locate(name, folder)).href);
      const plugin = module.default ?? module;
      const format: unknown = typeof plugin === 'function' ? plugin : plugin.format;
      if (typeof format !== 'function') throw new Error('it must export a function, or an object with format()');
      const title = typeof plugin === 'object' && typeof plugin.name === 'string' ? plugin.name : basename(name);
      plugins.push({ name: title, format: format.bind(plugin) });
    } catch (cause) {
      throw new Error(`cannot load the plugin ${name}: ${reasonOf(cause).split('\n')[0]}`, { cause });
    }
  }
  return plugins;
}

function locate(name: string, folder: string): string {
  const { resolve } = createRequire(join(folder, 'index.js'));
  try {
    return resolve(name);
  } catch (error) {
    if (/\.[cm]?js$/.test(name) && !isAbsolute(name)) return resolve(join(folder, name));
    throw error;
  }
}
