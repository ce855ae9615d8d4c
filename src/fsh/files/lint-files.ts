import { dirname } from 'node:path';
import { sushiConfigIn } from '../../guides/sushi-config.ts';
import { needsDefinitions, rulesNamed, unknownRule } from '../lint/catalog.ts';
import type { Finding, Fix } from '../lint/finding.ts';
import { applyFixes, type LintOptions, linterFor } from '../lint/lint.ts';
import { type ParsedFile, parseFile } from '../lint/project.ts';
import type { Config, Configs } from './config.ts';
import { readFault } from './format-file.ts';
import type { Guides } from './guides.ts';
import { EncodingError, readSource, type Source, shown } from './io.ts';
import { fs } from './libraries.ts';
import { loadPlugins } from './plugins.ts';
import { projectsOf } from './projects.ts';

/** One fix can bring to light what it hid, but not without end. */
const MOST_PASSES = 10;

/** Beside a SUSHI configuration, FSH outside `input/fsh` is no part of the guide. */
export function defaultFolder(): string {
  return sushiConfigIn('.') && fs.existsSync('input/fsh') ? 'input/fsh' : '.';
}

export async function lintOptionsOf({ lint, format, folder }: Config): Promise<LintOptions> {
  const formats =
    lint.all || Object.keys(lint.rules).some((name) => rulesNamed(name).includes('formatter/needs-formatting'));
  return { ...lint, format: { ...format.options, plugins: formats ? await loadPlugins(format.plugins, folder) : [] } };
}

export function ruleWarnings({ path = '', lint }: Config): string[] {
  const unknown = Object.keys(lint.rules).filter((name) => rulesNamed(name).length === 0);
  return unknown.map((name) => `${shown(path)}: ${unknownRule(name)}`);
}

/** Lints files on disk, and fixes them in memory. */
export class FileLinter {
  /** Files that could not be read. */
  readonly faults: Finding[] = [];
  fixesApplied = 0;
  readonly #paths: readonly string[];
  readonly #configs: Configs;
  readonly #guides: Guides;
  readonly #files = new Map<string, ParsedFile | undefined>();
  readonly #typed = new Map<string, string>();

  /** `given` stands in for the content of some paths. */
  constructor(paths: readonly string[], configs: Configs, guides: Guides, given: ReadonlyMap<string, Source>) {
    this.#guides = guides;
    this.#paths = paths;
    this.#configs = configs;
    for (const path of paths) {
      try {
        const { text, plain } = given.get(path) ?? readSource(path);
        // To SUSHI, UTF-16 is as unreadable as a byte-order mark, and it has the same repair.
        const typed = plain ? text : `\ufeff${text}`;
        this.#typed.set(path, typed);
        this.#files.set(path, parseFile({ path: shown(path), text: typed }));
      } catch (error) {
        this.#files.set(path, despite(error, shown(path)));
        this.faults.push(readFault(shown(path), error));
      }
    }
  }

  async lint(): Promise<Map<string, Finding[]>> {
    const findings = new Map<string, Finding[]>();
    const guideOf = (paths: readonly string[], files: readonly ParsedFile[]) => {
      const configs = new Set(paths.map((path) => this.#configs.for(dirname(path))));
      return this.#guides.guideOf(
        paths[0],
        files,
        [...configs].some(({ lint }) => needsDefinitions(lint)),
      );
    };
    for (const { project, paths } of await projectsOf(this.#paths, (path) => this.#load(path), guideOf)) {
      const linters = new Map<Config, ReturnType<typeof linterFor>>();
      for (const path of paths) {
        const config = this.#configs.for(dirname(path));
        const linter = linters.get(config) ?? linterFor(project, await lintOptionsOf(config));
        linters.set(config, linter);
        const file = this.#files.get(path);
        if (file) findings.set(path, linter(file));
      }
    }
    return (await this.#guides.readDeferred()) ? this.lint() : findings;
  }

  /** Applies the fixes that `wants` accepts, and gives the findings that remain. */
  async fix(wants: (finding: Finding, fix: Fix) => boolean | Promise<boolean>): Promise<Map<string, Finding[]>> {
    for (let pass = 0; ; pass++) {
      const findings = await this.lint();
      const before = this.fixesApplied;
      for (const [path, own] of pass < MOST_PASSES ? findings : []) {
        const fixes: Fix[] = [];
        for (const finding of own) if (finding.fix && (await wants(finding, finding.fix))) fixes.push(finding.fix);
        if (fixes.length === 0 || !this.#typed.has(path)) continue;
        const { text, applied } = applyFixes(this.textOf(path), fixes);
        this.#files.set(path, parseFile({ path: shown(path), text }));
        this.fixesApplied += applied;
      }
      if (this.fixesApplied === before) return findings;
    }
  }

  /** The files that could not be read, then the findings of each file. */
  inOrder(byFile: ReadonlyMap<string, Finding[]>): Finding[] {
    return [...this.faults, ...this.#paths.flatMap((path) => byFile.get(path) ?? [])];
  }

  textOf(path: string): string {
    return this.#files.get(path)?.document.text ?? '';
  }

  /** The files that fixes have changed. */
  changes(): { path: string; before: string; after: string }[] {
    const all = [...this.#typed].map(([path, before]) => ({ path, before, after: this.textOf(path) }));
    return all.filter(({ before, after }) => before !== after);
  }

  #load(path: string): ParsedFile | undefined {
    if (!this.#files.has(path)) this.#files.set(path, readForContext(path, shown(path)));
    return this.#files.get(path);
  }
}

/** A file that is read only for the names in it. Its faults are for a run that asks for it. */
export function readForContext(path: string, name: string): ParsedFile | undefined {
  try {
    return parseFile({ path: name, text: readSource(path).text });
  } catch (error) {
    return despite(error, name);
  }
}

/** A few bad bytes hide none of a file's definitions. */
function despite(error: unknown, path: string): ParsedFile | undefined {
  return error instanceof EncodingError ? parseFile({ path, text: error.text }) : undefined;
}
