/** Bundles a handler's file with all that it imports. Only the commands that need esbuild load this file. */
import { existsSync } from 'node:fs';
import { isBuiltin, SourceMap, type SourceMapping } from 'node:module';
import { extname, join, resolve } from 'node:path';
import { type BuildFailure, build, type Loader, type Message, type Plugin } from 'esbuild';
import { type SourceLines, withSourceLines } from '../../sandbox/source-lines.ts';
import { readText } from './manifest.ts';

/** A fault in the App's own code. Each line of the message starts with its place. */
export class BundleError extends Error {}

const isLibrary = (path: string): boolean => /(^|[\\/])node_modules[\\/]/.test(path);

const LOADERS: Readonly<Record<string, Loader>> = { '.ts': 'ts', '.mts': 'ts', '.cts': 'ts', '.json': 'json' };

/** esbuild reads only UTF-8, and Windows tools also save UTF-16. */
const ownFiles: Plugin = {
  name: 'own files',
  setup: ({ onLoad }) =>
    onLoad({ filter: /\.([cm]?[jt]s|json)$/, namespace: 'file' }, ({ path }) =>
      isLibrary(path) ? undefined : { contents: readText(path), loader: LOADERS[extname(path)] ?? 'js' },
    ),
};

/** No npm package has a colon in its name, so `clinic:units` is a plugin's module, perhaps on another server. */
const sandboxModules = (listed: readonly string[]): Plugin => ({
  name: 'sandbox modules',
  setup: ({ onResolve }) =>
    onResolve({ filter: /^[@\w][\w@:/-]*$/ }, ({ path, kind }) => {
      const isOffered = listed.includes(path) || /^(?!node:|data:)[\w@/-]{2,}:(?!\/\/)/.test(path);
      return isOffered && kind !== 'entry-point' ? { external: true } : undefined;
    }),
});

function describe(folder: string, { text, location }: Message): string {
  const [, missing] = /^Could not resolve "([^".][^"]*)"/.exec(text) ?? [];
  const advice =
    missing && isBuiltin(missing) ? 'Handlers have no Node APIs' : `Run npm install ${missing} in ${folder}`;
  const place = location ? `${join(folder, location.file)}:${location.line}:${location.column + 1}: ` : '';
  return `${place}${text}${missing ? `. ${advice}` : ''}`;
}

/** Libraries are left out, so that an error inside one names the App's line that called it. */
function ownLinesOf(code: string, sourceMap: string): SourceLines {
  const map = new SourceMap(JSON.parse(sourceMap));
  const lines: SourceLines = {};
  code.split('\n').forEach((text, at) => {
    const entry = map.findEntry(at, Math.max(text.search(/\S/), 0)) as Partial<SourceMapping>;
    const { generatedLine, originalSource, originalLine = 0 } = entry;
    if (generatedLine !== at || !originalSource || isLibrary(originalSource)) return;
    const file = decodeURIComponent(originalSource);
    lines[file] ??= [];
    lines[file].push([at + 1, originalLine + 1]);
  });
  return lines;
}

/**
 * One module for the sandbox, which knows the lines of its source files. `file` is relative to `folder`, and `offered`
 * names the modules of plugins.
 */
export async function bundle(folder: string, file: string, offered: readonly string[]): Promise<string> {
  const path = join(folder, file);
  if (!existsSync(resolve(folder, file))) throw new BundleError(`${path}: there is no such file`);
  const { outputFiles, metafile, warnings } = await build({
    absWorkingDir: resolve(folder),
    entryPoints: [resolve(folder, file)],
    outfile: 'bundled-handler.js',
    write: false,
    bundle: true,
    metafile: true,
    format: 'esm',
    target: 'es2023',
    // A library's build for browsers is the one that needs nothing of Node.
    platform: 'browser',
    define: { global: 'globalThis', 'process.env.NODE_ENV': '"production"' },
    sourcemap: 'external',
    sourcesContent: false,
    logLevel: 'silent',
    plugins: [sandboxModules(offered), ownFiles],
  }).catch((error: Partial<BuildFailure>) => {
    throw error.errors ? new BundleError(error.errors.map((each) => describe(folder, each)).join('\n')) : error;
  });
  for (const warning of warnings) console.error(`warning: ${describe(folder, warning)}`);
  if (!metafile.outputs['bundled-handler.js']?.exports.includes('default')) {
    throw new BundleError(`${path}: the handler must be the default export, as in "export default function (…) {…}"`);
  }
  const [code = '', map = ''] = ['.js', '.map'].map((end) => outputFiles.find((each) => each.path.endsWith(end))?.text);
  return withSourceLines(code, ownLinesOf(code, map));
}
