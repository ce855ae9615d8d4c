// The formatter against SUSHI's parser and a bare Node start, as whole processes. Exits with 1 if a target is missed.
// BRAZIER_CORPUS names the folder that holds the public guides, under fsh/.
import { spawnSync } from 'node:child_process';
import { chmodSync, cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { format, lint } from '../dist/fsh/index.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const CLI = join(ROOT, 'dist/cli/brazier.js');

const SUSHI_PARSE = `
  const { readdirSync, readFileSync } = require('node:fs');
  const { importText } = require('fsh-sushi/dist/import/importText.js');
  const { RawFSH } = require('fsh-sushi/dist/import/RawFSH.js');
  for (const guide of process.argv.slice(1)) {
    const paths = readdirSync(guide, { recursive: true }).filter((path) => path.endsWith('.fsh'));
    importText(paths.map((path) => new RawFSH(readFileSync(guide + '/' + path, 'utf8'), path)));
  }`;

const rules = (count, rule) =>
  `Profile: P\nParent: Patient\n${Array.from({ length: count }, (_, at) => rule(at)).join('')}`;

/** Texts of a given size. The last ones are broken in ways that invite a search to the end for every token. */
const SHAPES = {
  'aligned rules': (count) => rules(count, (at) => `* ${'x'.repeat(1 + (at % 30))}${at}  1..1 MS // note\n`),
  'one long list': (count) => rules(count, (at) => (at === 0 ? '* a contains s 0..1' : ` and s${at} 0..1`)),
  repairs: (count) => rules(count, (at) => `* a${at} ="x y"\n`),
  'unclosed comments': (count) => rules(count, () => '* a /* b\n'),
  'unclosed arguments': (count) => rules(count, () => '* insert R([[a, b\n'),
  'unclosed references': (count) => rules(count, (at) => (at === 0 ? '* a only ' : 'Reference(a or ')),
};

const median = (times) => times.toSorted((a, b) => a - b)[times.length >> 1];
const ms = (time) => `${time.toFixed(0)} ms`;

function timeOf(work) {
  const start = performance.now();
  work();
  return performance.now() - start;
}

/** Runs the commands in turn, so that a change in the machine's load falls on all alike. */
function compare(rounds, ...commands) {
  const times = commands.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [at, [status, ...args]] of commands.entries()) {
      times[at].push(timeOf(() => expectStatus(status, args)));
    }
  }
  return times.map(median);
}

function expectStatus(expected, args) {
  const { status, stderr } = spawnSync(process.execPath, args, { cwd: ROOT, stdio: ['ignore', 'ignore', 'pipe'] });
  if (status !== expected) throw new Error(`node ${args.join(' ')} exited with ${status}: ${stderr}`);
}

function report(what, figure, target, met) {
  console.log(`${what.padEnd(34)} ${figure}${target ? ` (target: ${target}; ${met ? 'met' : 'MISSED'})` : ''}`);
  if (target && !met) process.exitCode = 1;
}

function oneFile(scratch) {
  const file = join(scratch, 'one.fsh');
  writeFileSync(
    file,
    rules(60, (at) => `* element${at}  0..1  MS\n`),
  );
  writeFileSync(join(scratch, 'empty.js'), '');
  const tidy = join(scratch, 'tidy.fsh');
  writeFileSync(tidy, format(readFileSync(file, 'utf8')));
  const calls = {
    'one file, --check': [1, CLI, 'format', '--check', file],
    'one formatted file, --write -q': [0, CLI, 'format', '--write', '-q', tidy],
  };
  const [bare, ...times] = compare(21, [0, join(scratch, 'empty.js')], ...Object.values(calls));
  for (const [at, name] of Object.keys(calls).entries()) {
    const above = times[at] - bare;
    report(name, `${ms(times[at])}, ${ms(above)} above a bare start`, 'at most 40 ms above', above <= 40);
  }
}

function growth() {
  for (const [name, textOf] of Object.entries(SHAPES)) {
    const run = (text) => {
      if (!lint(text).some(({ severity, fix }) => severity === 'error' && !fix)) format(text);
    };
    const [small, large] = [5000, 40_000]
      .map(textOf)
      .map((text) => Math.min(...[1, 2, 3].map(() => timeOf(() => run(text)))));
    report(
      `8 times the size: ${name}`,
      `${(large / small).toFixed(1)} times the time`,
      'under 20, where quadratic is 64',
      large / small < 20,
    );
  }
}

function guides(corpus, scratch) {
  const folders = readdirSync(corpus, { withFileTypes: true }).filter((entry) => entry.isDirectory());
  const paths = folders.map(({ name }) => join(corpus, name));
  // A check stops at a file's first difference, so it has most to do where there is none.
  const formatted = join(scratch, 'formatted');
  cpSync(corpus, formatted, { recursive: true });
  for (const path of ['', ...readdirSync(formatted, { recursive: true })]) chmodSync(join(formatted, path), 0o700);
  expectStatus(0, [CLI, 'format', formatted]);

  const [sushi] = compare(3, [0, '-e', SUSHI_PARSE, ...paths]);
  const [asTyped, asFormatted, linting] = compare(
    7,
    [1, CLI, 'format', '--check', corpus],
    [0, CLI, 'format', '--check', formatted],
    [0, CLI, 'lint', ...paths],
  );
  for (const [state, check] of Object.entries({ 'as published': asTyped, formatted: asFormatted })) {
    const figure = `${ms(check)}, SUSHI ${ms(sushi)}: ${(sushi / check).toFixed(1)} times faster`;
    report(`--check, guides ${state}`, figure, '12', sushi / check >= 12);
  }
  report('lint on the guides', ms(linting));
  threads(formatted, scratch);
}

function threads(formatted, scratch) {
  const copies = join(scratch, 'copies');
  for (let copy = 0; copy < 16; copy++) cpSync(formatted, join(copies, String(copy)), { recursive: true });
  for (const [name, folder] of [
    ['the guides', formatted],
    ['16 copies', copies],
  ]) {
    const command = [0, CLI, 'format', '--check', folder, '--threads'];
    const [one, all] = compare(3, [...command, '1'], [...command, String(availableParallelism())]);
    report(`threads on ${name}`, `${ms(one)} with 1, ${ms(all)} with ${availableParallelism()}`);
  }
}

const scratch = mkdtempSync(join(tmpdir(), 'brazier-bench-'));
try {
  oneFile(scratch);
  growth();
  if (process.env.BRAZIER_CORPUS) guides(join(process.env.BRAZIER_CORPUS, 'fsh'), scratch);
  else console.log('Set BRAZIER_CORPUS to compare with SUSHI on the public guides.');
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
