import { dirname, resolve } from 'node:path';
import { type Config, Configs, snakeCase } from '../files/config.ts';
import { prepareFor } from '../files/effort.ts';
import { fileFault, formatFile, type Job, type Outcome } from '../files/format-file.ts';
import { readStandardInput, shown } from '../files/io.ts';
import { fs } from '../files/libraries.ts';
import { DEFAULT_OPTIONS, type FormatOptions } from '../format/options.ts';
import type { Finding } from '../lint/finding.ts';
import { type CommonOptions, configNote, count, type Selection, select } from './options.ts';

export interface FormatFlags extends CommonOptions {
  write?: boolean;
  check?: boolean;
  diff?: boolean;
  changed?: string | true;
  lineWidth?: number;
  indentSize?: number;
  showConfig?: boolean;
}

/** `brazier format`. Gives the exit status. */
export async function runFormat(given: readonly string[], flags: FormatFlags): Promise<number> {
  if (flags.showConfig) return showConfig(given, flags);
  const { paths, ref } = await pathsAndRef(given, flags);
  const selection = select(paths, flags);
  if (selection.fromStandardInput && ref) throw new Error('--changed needs files, not standard input');
  const jobs = await jobsFor(selection, ref, flags);
  const outcomes = selection.fromStandardInput
    ? await formatStandardInput(jobs[0], flags)
    : await formatAll(jobs, flags);
  await print(outcomes, selection.fromStandardInput, flags);
  if (selection.failed || outcomes.some(({ errors }) => errors.length > 0)) return 2;
  return flags.check && outcomes.some(({ changed }) => changed) ? 1 : 0;
}

function writes({ write, check, diff }: FormatFlags): boolean {
  return write === true || !(check || diff);
}

function optionsOf(config: Config, { lineWidth, indentSize }: FormatFlags): Partial<FormatOptions> {
  return {
    ...config.format.options,
    ...(lineWidth !== undefined && { lineWidth }),
    ...(indentSize !== undefined && { indentSize }),
  };
}

function showConfig([path = '.']: readonly string[], flags: FormatFlags): number {
  const config = new Configs(flags.config, (message) => console.error(`warning: ${message}`)).for(resolve(path));
  const options = Object.entries({ ...DEFAULT_OPTIONS, ...optionsOf(config, flags), plugins: config.format.plugins });
  console.error(configNote(config));
  console.log(
    JSON.stringify({ format: Object.fromEntries(options.map(([key, value]) => [snakeCase(key), value])) }, null, 2),
  );
  return 0;
}

/** In `--changed input/fsh`, the word after the flag is a path unless git knows it as a commit. */
async function pathsAndRef(
  paths: readonly string[],
  { changed }: FormatFlags,
): Promise<{ paths: readonly string[]; ref?: string }> {
  if (changed === undefined) return { paths };
  if (changed === true) return { paths, ref: 'HEAD' };
  const { commitOf } = await import('../files/git.ts');
  const isPath = (fs.existsSync(changed) || changed.includes('*')) && !commitOf('.', changed);
  return isPath ? { paths: [changed, ...paths], ref: 'HEAD' } : { paths, ref: changed };
}

async function jobsFor({ files, configs }: Selection, ref: string | undefined, flags: FormatFlags): Promise<Job[]> {
  const changes = ref === undefined ? undefined : new (await import('../files/git.ts')).Changes(ref);
  const write = writes(flags);
  const seen = new Set<Config>();
  const jobs: Job[] = [];
  for (const path of files) {
    const config = configs.for(dirname(path));
    const { enabled, plugins } = config.format;
    if (!seen.has(config)) {
      seen.add(config);
      if (flags.verbose)
        console.error(
          `${configNote(config)}\nOptions: ${JSON.stringify({ ...DEFAULT_OPTIONS, ...optionsOf(config, flags) })}`,
        );
      if (!enabled && !flags.quiet) console.error(`${shown(config.path ?? '')} turns the formatter off.`);
      // A plugin that cannot be loaded stops the run before any file is written.
      if (enabled && plugins.length > 0)
        await (await import('../files/plugins.ts')).loadPlugins(plugins, config.folder);
    }
    const lines = enabled ? changes?.linesOf(path) : [];
    if (lines?.length === 0) continue;
    const options = optionsOf(config, flags);
    jobs.push({
      path,
      name: shown(path),
      options,
      lines,
      plugins,
      pluginFolder: config.folder,
      write,
      diff: flags.diff === true,
    });
  }
  return jobs;
}

/** Without a job the text is not to be formatted, and passes through. */
async function formatStandardInput(job: Job | undefined, { check, diff }: FormatFlags): Promise<Outcome[]> {
  const source = await readStandardInput();
  const outcome = job && (await formatFile(job, source));
  if (!check && !diff) process.stdout.write(outcome ? (outcome.text ?? '') : source.text);
  return outcome ? [outcome] : [];
}

async function formatAll(jobs: readonly Job[], flags: FormatFlags): Promise<Outcome[]> {
  const threads = prepareFor(jobs, flags.threads);
  if (threads > 1) {
    if (flags.verbose) console.error(`Threads: ${threads}`);
    return (await import('../files/threads.ts')).formatInThreads(jobs, threads);
  }
  const outcomes: Outcome[] = [];
  for (const job of jobs) outcomes.push(await formatFile(job));
  return outcomes;
}

async function print(outcomes: readonly Outcome[], piped: boolean, flags: FormatFlags): Promise<void> {
  const wrote = writes(flags);
  const changed = outcomes.filter((outcome) => outcome.changed);
  const errors = outcomes.flatMap((outcome) => outcome.errors);
  const printsText = piped && !flags.check && !flags.diff;
  if (flags.format !== 'human' && !printsText) {
    const findings = [...errors, ...(wrote ? [] : changed.map(({ name }) => needsFormatting(name)))];
    const { render } = await import('./report.ts');
    process.stdout.write(render(flags.format, { findings, files: outcomes.length, fixes: wrote ? changed.length : 0 }));
    return;
  }
  if (errors.length > 0) {
    const { excerpts, usesColor } = await import('./human.ts');
    const first = outcomes.flatMap((outcome) => outcome.errors.slice(0, 10));
    process.stderr.write(excerpts(first, usesColor(process.stderr, flags.color), false));
  }
  if (flags.diff) process.stdout.write(changed.map(({ diff }) => diff).join(''));
  if (flags.quiet || printsText) return;
  // Beside a diff, all else goes to standard error, so that the diff can be piped to `patch`.
  const stream = flags.diff ? process.stderr : process.stdout;
  const listed = outcomes.filter(
    (outcome) => outcome.errors.length === 0 && ((outcome.changed && !flags.diff) || flags.verbose || flags.progress),
  );
  const lines = listed.map(
    ({ name, changed }) => `${changed ? (wrote ? 'Formatted' : 'Needs formatting:') : 'Unchanged:'} ${name}\n`,
  );
  stream.write(`${lines.join('')}${summaryOf(outcomes, wrote)}\n`);
}

function needsFormatting(name: string): Finding {
  return { ...fileFault(name, 'The file is not formatted.'), ruleId: 'formatter/needs-formatting' };
}

function summaryOf(outcomes: readonly Outcome[], wrote: boolean): string {
  if (outcomes.length === 0) return 'No FSH files to format.';
  const changed = outcomes.filter((outcome) => outcome.changed).length;
  const failed = outcomes.filter((outcome) => outcome.errors.length > 0).length;
  const parts = [
    changed > 0 && `${changed} ${wrote ? 'formatted' : 'to format'}`,
    outcomes.length > changed + failed && `${outcomes.length - changed - failed} already formatted`,
    failed > 0 && `${failed} left as typed because of errors`,
  ];
  return `${count(outcomes.length, 'file')}: ${parts.filter(Boolean).join(', ')}.`;
}
