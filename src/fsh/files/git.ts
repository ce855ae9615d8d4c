import { dirname } from 'node:path';
import type { LineRange } from '../format/options.ts';
import { within } from './io.ts';
import { fs, library } from './libraries.ts';

interface Repository {
  readonly root: string;
  /** Undefined before the first commit. */
  readonly commit: string | undefined;
  readonly committed: ReadonlySet<string>;
  readonly modified: ReadonlySet<string>;
}

function git(cwd: string, ...args: string[]): string | undefined {
  const options = { cwd, encoding: 'utf8', maxBuffer: 2 ** 29 } as const;
  const { error, status, stdout } = library('node:child_process').spawnSync(
    'git',
    ['--literal-pathspecs', ...args],
    options,
  );
  if (error) throw new Error(`--changed needs git: ${error.message}`);
  return status === 0 ? stdout : undefined;
}

export function commitOf(folder: string, ref: string): string | undefined {
  return ref.startsWith('-') ? undefined : git(folder, 'rev-parse', '--verify', '--quiet', `${ref}^{commit}`)?.trim();
}

/** The lines in which files on disk differ from a commit. */
export class Changes {
  readonly #ref: string;
  readonly #byFolder = new Map<string, Repository>();

  constructor(ref: string) {
    this.#ref = ref;
  }

  /** Undefined for a file that is new, and so changed throughout. */
  linesOf(file: string): LineRange[] | undefined {
    const real = fs.realpathSync.native(file);
    const { root, commit, committed, modified } = this.#repositoryOf(dirname(real));
    const path = within(root, real) ?? real;
    if (!commit || !committed.has(path)) return undefined;
    if (!modified.has(path)) return [];
    const plain = ['--no-color', '--no-ext-diff', '--no-textconv', '--text', '--unified=0', '--inter-hunk-context=0'];
    const patch = git(root, 'diff', ...plain, commit, '--', path);
    if (patch === undefined) throw new Error(`git cannot compare ${path} with ${this.#ref}`);
    return [...patch.matchAll(/(?<=\n)@@ -\S+ \+(\d+)(?:,(\d+))? @@/g)]
      .map(([, first, count = 1]) => ({ first: Number(first), last: Number(first) + Number(count) - 1 }))
      .filter(({ first, last }) => last >= first);
  }

  #repositoryOf(folder: string): Repository {
    let repository = this.#byFolder.get(folder);
    if (!repository) {
      const top = git(folder, 'rev-parse', '--show-toplevel')?.replace(/\n$/, '');
      if (!top) throw new Error(`--changed needs a git repository, and ${folder} is in none`);
      repository = this.#byFolder.get(top) ?? this.#open(top);
      this.#byFolder.set(top, repository).set(folder, repository);
    }
    return repository;
  }

  #open(root: string): Repository {
    const commit = commitOf(root, this.#ref);
    if (!commit && this.#ref !== 'HEAD') throw new Error(`--changed: git knows no commit "${this.#ref}"`);
    const names = (...args: string[]) =>
      new Set(commit ? git(root, ...args, '--name-only', '-z', commit, '--')?.split('\0') : []);
    return { root, commit, committed: names('ls-tree', '-r'), modified: names('diff', '--no-renames') };
  }
}
