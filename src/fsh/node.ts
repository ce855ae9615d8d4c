/** `brazier/fsh/node`: lint as `brazier lint` does, with the project's files, configuration and dependencies. */
import { dirname, resolve } from 'node:path';
import { Configs } from './files/config.ts';
import { Selector } from './files/discover.ts';
import { Guides } from './files/guides.ts';
import { defaultFolder, FileLinter, ruleWarnings } from './files/lint-files.ts';
import type { Finding } from './lint/finding.ts';
import type { SourceFile } from './lint/project.ts';

export interface LintFilesOptions {
  /** More packages, as for `--guide`. */
  readonly guides?: readonly string[];
  /** The path of a configuration to use in place of the nearest one, as for `--config`. */
  readonly config?: string;
}

export interface LintFilesResult {
  readonly findings: Finding[];
  /** What the command prints on standard error, such as a dependency that is missing. */
  readonly warnings: string[];
}

/**
 * Lints files, folders and globs. A `{ path, text }` stands in for the file at that path, which need not exist.
 * Rejects if a path matches nothing or the configuration is invalid.
 */
export async function lintFiles(
  sources: string | readonly (string | SourceFile)[] = [],
  { guides = [], config }: LintFilesOptions = {},
): Promise<LintFilesResult> {
  const warnings = new Set<string>();
  const warn = (message: string) => void warnings.add(message);
  const configs = new Configs(config, warn);
  const selector = new Selector(configs);
  const all = typeof sources === 'string' ? [sources] : sources.length > 0 ? sources : [defaultFolder()];
  const { files, faults } = selector.discover(all.filter((source) => typeof source === 'string'));
  if (faults.length > 0) throw new Error(faults.join('\n'));
  const texts = all.filter((source) => typeof source !== 'string');
  const given = new Map(texts.map(({ path, text }) => [resolve(path), { text, plain: true }]));
  const chosen = [...new Set([...files, ...[...given.keys()].filter((path) => selector.admits(path))])];
  for (const each of new Set(chosen.map((path) => configs.for(dirname(path))))) ruleWarnings(each).forEach(warn);
  const paths = chosen.filter((path) => configs.for(dirname(path)).lint.enabled);
  const linter = new FileLinter(paths, configs, new Guides(guides, warn), given);
  const findings = linter.inOrder(await linter.lint());
  return { findings, warnings: [...warnings] };
}
