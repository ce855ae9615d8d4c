import { dirname } from 'node:path';
import { createInterface } from 'node:readline';
import { diffOf } from '../files/diff.ts';
import { prepareToLint } from '../files/effort.ts';
import { fileFault } from '../files/format-file.ts';
import { Guides } from '../files/guides.ts';
import { readStandardInput, reasonOf, shown, writeAtomically } from '../files/io.ts';
import { defaultFolder, FileLinter, ruleWarnings } from '../files/lint-files.ts';
import { SEVERITIES, type Severity } from '../lint/catalog.ts';
import type { Finding, Fix } from '../lint/finding.ts';
import { excerpts, usesColor } from './human.ts';
import { type CommonOptions, configNote, select } from './options.ts';
import { render } from './report.ts';

export interface LintFlags extends CommonOptions {
  guide?: string[];
  write?: boolean;
  dryRun?: boolean;
  unsafe?: boolean;
  interactive?: boolean;
  minSeverity: Severity;
  errorOnWarnings?: boolean;
}

/** `brazier lint`. Gives the exit status. */
export async function runLint(paths: readonly string[], flags: LintFlags): Promise<number> {
  const { configs, fromStandardInput, failed, ...selection } = select(paths, flags, defaultFolder());
  const writes = (flags.write || flags.interactive) && !flags.dryRun;
  if (fromStandardInput && (writes || flags.interactive))
    throw new Error('fixes are written to files, not to standard input');
  for (const config of new Set(selection.files.map((path) => configs.for(dirname(path))))) {
    if (flags.verbose) console.error(configNote(config));
    if (!config.lint.enabled && !flags.quiet) console.error(`${shown(config.path ?? '')} turns the linter off.`);
    for (const warning of ruleWarnings(config)) console.error(`warning: ${warning}`);
  }
  const files = selection.files.filter((path) => configs.for(dirname(path)).lint.enabled);
  if (flags.verbose || flags.progress) for (const path of files) console.error(`Checking ${shown(path)}`);

  prepareToLint(files);
  const warnings = new Set<string>();
  const guides = new Guides(flags.guide ?? [], (message) => warnings.add(message));
  const piped = fromStandardInput && (await readStandardInput());
  const linter = new FileLinter(files, configs, guides, new Map(piped ? files.map((path) => [path, piped]) : []));
  let byFile = await linter.lint();
  if (!flags.quiet) for (const warning of warnings) console.error(`warning: ${warning}`);
  if (writes || flags.dryRun) {
    const remaining = await fix(linter, flags);
    if (writes) byFile = remaining;
    saveChanges(linter, flags);
  }
  const found = linter.inOrder(byFile);
  const least = SEVERITIES.indexOf(flags.quiet ? 'error' : flags.minSeverity);
  const findings = found.filter(({ severity }) => SEVERITIES.indexOf(severity) <= least);
  const report = { findings, files: files.length, fixes: writes ? linter.fixesApplied : 0 };
  const silent = flags.quiet && flags.format === 'human' && findings.length === 0;
  if (!silent) process.stdout.write(render(flags.format, report, usesColor(process.stdout, flags.color)));

  if (failed || linter.faults.length > 0) return 2;
  return found.some(({ severity }) => severity === 'error' || (flags.errorOnWarnings && severity === 'warning'))
    ? 1
    : 0;
}

async function fix(linter: FileLinter, flags: LintFlags): Promise<Map<string, Finding[]>> {
  if (!flags.interactive) return linter.fix((_, { safe }) => safe || flags.unsafe === true);
  const terminal = createInterface({ input: process.stdin });
  const answers = terminal[Symbol.asyncIterator]();
  // Findings come up again after each round of fixes; nobody wants to be asked again.
  const decided = new Map<string, boolean>();
  const ask = async (finding: Finding, { description }: Fix) => {
    const key = `${finding.path}:${finding.line} ${finding.message}`;
    if (!decided.has(key)) {
      process.stderr.write(`${excerpts([finding], usesColor(process.stderr, flags.color))}${description}? [y/N] `);
      decided.set(key, /^\s*y/i.test((await answers.next()).value ?? ''));
    }
    return decided.get(key) === true;
  };
  return linter.fix(ask).finally(() => terminal.close());
}

/** A dry run shows the changes instead, on standard error if standard output is for a machine. */
function saveChanges(linter: FileLinter, { dryRun, format }: LintFlags): void {
  for (const { path, before, after } of linter.changes()) {
    try {
      if (dryRun)
        (format === 'human' ? process.stdout : process.stderr).write(diffOf(shown(path), before, after, 'fixed'));
      else writeAtomically(path, after);
    } catch (error) {
      linter.faults.push(fileFault(shown(path), `the fixes were not written: ${reasonOf(error)}`));
    }
  }
}
