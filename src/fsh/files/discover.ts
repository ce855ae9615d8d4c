import type { Dirent } from 'node:fs';
import { dirname, isAbsolute, resolve, sep } from 'node:path';
import type { Config, Configs } from './config.ts';
import { Ignores } from './ignores.ts';
import { below, reasonOf, shown, within } from './io.ts';
import { fs, library } from './libraries.ts';

export interface Filters {
  readonly include?: readonly string[];
  readonly exclude?: readonly string[];
}

export interface Discovery {
  /** Absolute paths. */
  readonly files: string[];
  /** Paths that were named, but are ignored or excluded. */
  readonly skipped: string[];
  /** Files that were named, but are not FSH. */
  readonly foreign: string[];
  /** Paths that could not be searched, each with the reason. */
  readonly faults: string[];
}

interface Found {
  readonly file: string;
  /** The path without links. */
  readonly real: string;
}

const SKIPPED_FOLDERS = new Set(['node_modules', 'temp', 'target', 'build', 'fsh-generated']);

function isFsh(path: string): boolean {
  return /\.fsh$/i.test(path);
}

/** The `input/fsh` folder that holds `path`. SUSHI reads all that is in it, as one project. */
export function projectFolderOf(path: string): string | undefined {
  const marker = `${sep}input${sep}fsh${sep}`;
  const at = path.lastIndexOf(marker);
  return at < 0 ? undefined : path.slice(0, at + marker.length - 1);
}

/** Decides which files the commands and the language server may touch. */
export class Selector {
  readonly #configs: Configs;
  readonly #filters: Filters;
  readonly #ignores = new Map<Config, Ignores>();
  readonly #matchers = new Map<readonly string[], (path: string) => boolean>();

  constructor(configs: Configs, filters: Filters = {}) {
    this.#configs = configs;
    this.#filters = filters;
  }

  /** The FSH files that files, folders and globs stand for, each once. */
  discover(paths: readonly string[]): Discovery {
    const found: Discovery = { files: [], skipped: [], foreign: [], faults: [] };
    const seen = new Set<string>();
    const add = (file: string, base: string, named: boolean, real = file) => {
      if (!this.admits(file, base)) {
        if (named) found.skipped.push(file);
      } else if (!seen.has(real)) {
        seen.add(real);
        found.files.push(file);
      }
    };
    for (const path of paths) {
      const absolute = resolve(path);
      const kind = kindOf(absolute);
      if (kind === 'folder' && this.#ignoresFolder(absolute)) found.skipped.push(absolute);
      else if (kind === 'folder') {
        const enters = (folder: string, name: string) => this.#enters(folder, name);
        for (const { file, real } of walk(absolute, found.faults, enters)) {
          if (!file.endsWith('.generated.fsh')) add(file, absolute, false, real);
        }
      } else if (kind === 'file') {
        if (isFsh(path)) add(absolute, dirname(absolute), true, fs.realpathSync.native(absolute));
        else found.foreign.push(absolute);
      } else {
        const matches = /[*?[{]/.test(path) ? glob(path) : undefined;
        if (!matches?.length) found.faults.push(`${path}: ${matches ? 'no .fsh file matches' : kind}`);
        for (const file of matches ?? []) add(file, process.cwd(), false, fs.realpathSync.native(file));
      }
    }
    return found;
  }

  /** `base` is the searched folder: a pattern on the command line may start there or in the current folder. */
  admits(file: string, base = dirname(file)): boolean {
    const config = this.#configs.for(dirname(file));
    const { include = [], exclude = [] } = this.#filters;
    const here = [process.cwd(), base];
    if (this.#matches(exclude, file, here) || this.#matches(config.files.exclude, file, [config.folder])) return false;
    const included =
      include.length > 0
        ? this.#matches(include, file, here)
        : config.files.include.length === 0 || this.#matches(config.files.include, file, [config.folder, base]);
    return included && !this.#ignoresOf(config).has(file);
  }

  #enters(folder: string, name: string): boolean {
    if (name.startsWith('.') || (SKIPPED_FOLDERS.has(name) && !projectFolderOf(folder))) return false;
    return !this.#ignoresFolder(folder);
  }

  /** The root of a repository answers to no ignore file above it. */
  #ignoresFolder(folder: string): boolean {
    if (dirname(folder) === folder || !this.#ignoresOf(this.#configs.for(folder)).has(folder, true)) return false;
    return !fs.existsSync(below(folder, '.git'));
  }

  #ignoresOf(config: Config): Ignores {
    const ignores = this.#ignores.get(config) ?? new Ignores(config.files.ignoreFiles);
    this.#ignores.set(config, ignores);
    return ignores;
  }

  #matches(patterns: readonly string[], file: string, starts: readonly string[]): boolean {
    if (patterns.length === 0) return false;
    const matcher = this.#matchers.get(patterns) ?? library('picomatch')(patterns.flatMap(spellings), { dot: true });
    this.#matchers.set(patterns, matcher);
    return (
      starts.some((start) => matcher(within(start, file) ?? file.replaceAll(sep, '/'))) ||
      (patterns.some(isAbsolute) && matcher(file))
    );
  }
}

/** As in an ignore file, a pattern without a slash matches at any depth, and a folder stands for its content. */
function spellings(pattern: string): string[] {
  const trimmed = pattern.replace(/^\.\/|\/$/g, '') || '**';
  const anchored = trimmed.includes('/') ? trimmed : `**/${trimmed}`;
  return [anchored, `${anchored}/**`];
}

function kindOf(path: string): string {
  try {
    return fs.statSync(path).isDirectory() ? 'folder' : 'file';
  } catch (error) {
    return reasonOf(error);
  }
}

function glob(pattern: string): string[] {
  const options = { absolute: true, expandDirectories: false, ignore: ['**/node_modules/**'] };
  const matches = library('tinyglobby').globSync(pattern.replaceAll(sep, '/'), options);
  return matches
    .filter(isFsh)
    .map((file) => resolve(file))
    .sort();
}

/** The FSH files below a folder, in order. A link to a file counts; one to a folder is not followed. */
export function walk(top: string, faults: string[], enters: (folder: string, name: string) => boolean): Found[] {
  const found: Found[] = [];
  const visit = (folder: string, real: string) => {
    for (const entry of entriesOf(folder, faults)) {
      const file = below(folder, entry.name);
      if (entry.isDirectory()) {
        if (enters(file, entry.name)) visit(file, below(real, entry.name));
      } else if (isFsh(entry.name) && !entry.name.startsWith('._')) {
        if (entry.isFile()) found.push({ file, real: below(real, entry.name) });
        else if (entry.isSymbolicLink() && kindOf(file) === 'file')
          found.push({ file, real: fs.realpathSync.native(file) });
      }
    }
  };
  visit(top, fs.existsSync(top) ? fs.realpathSync.native(top) : top);
  return found;
}

function entriesOf(folder: string, faults: string[]): Dirent[] {
  try {
    return fs.readdirSync(folder, { withFileTypes: true }).sort((a, b) => (a.name < b.name ? -1 : 1));
  } catch (error) {
    faults.push(`${shown(folder)}: ${reasonOf(error)}`);
    return [];
  }
}
