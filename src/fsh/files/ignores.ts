import { dirname } from 'node:path';
import type { Ignore } from 'ignore';
import { below, readSource, reasonOf, shown, within } from './io.ts';
import { fs, library } from './libraries.ts';

interface IgnoreFile {
  readonly folder: string;
  readonly rules: Ignore;
}

/** Reads ignore files as git does: in every folder from the root of the repository down, and the nearest wins. */
export class Ignores {
  readonly #names: readonly string[];
  readonly #byFolder = new Map<string, IgnoreFile[]>();

  constructor(names: readonly string[]) {
    this.#names = ['.gitignore', ...names];
  }

  has(path: string, isFolder = false): boolean {
    for (const { folder, rules } of this.#above(dirname(path))) {
      const { ignored, unignored } = rules.test(`${within(folder, path)}${isFolder ? '/' : ''}`);
      if (ignored || unignored) return ignored;
    }
    return false;
  }

  #above(folder: string): IgnoreFile[] {
    const known = this.#byFolder.get(folder);
    if (known) return known;
    const texts = this.#names
      .map((name) => below(folder, name))
      .filter((path) => fs.existsSync(path))
      .map(read);
    const own =
      texts.length > 0
        ? [{ folder, rules: library('ignore')({ ignorecase: false, allowRelativePaths: true }).add(texts.join('\n')) }]
        : [];
    const isTop = dirname(folder) === folder || fs.existsSync(below(folder, '.git'));
    const found = isTop ? own : [...own, ...this.#above(dirname(folder))];
    this.#byFolder.set(folder, found);
    return found;
  }
}

function read(path: string): string {
  try {
    return readSource(path).text;
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    // git takes any bytes here; a comment in a legacy code page is no reason to stop.
    if (code === 'ERR_INVALID_TEXT') return fs.readFileSync(path, 'utf8');
    throw new Error(`${shown(path)}: ${reasonOf(cause)}`, { cause });
  }
}
