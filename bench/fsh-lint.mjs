// The linter with definitions against SUSHI's offline build: verdicts on seeded mistakes, speed, and the editor's delay.
// BRAZIER_CORPUS names the folder with the public guides and packages. Arguments choose parts: examples, seeds, editor.
// The builds take minutes. BRAZIER_BENCH_KEEP names a folder that keeps their results, and SEED picks other mistakes.
import { spawn, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { createProtocolConnection } from 'vscode-languageserver-protocol/node';
import { seedMistakes } from './fsh-seeds.mjs';
import { build, CPU_PROBE, makeCache, makeGuide } from './fsh-sushi.mjs';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const CLI = join(ROOT, 'dist/cli/brazier.js');
const { BRAZIER_CORPUS: corpus, BRAZIER_BENCH_KEEP: keep, SEED: seed = '1' } = process.env;
if (!corpus) {
  console.log('Set BRAZIER_CORPUS to compare with SUSHI on the public guides.');
  process.exit(0);
}
const scratch = mkdtempSync(join(tmpdir(), 'brazier-bench-'));
const cache = makeCache(keep ?? scratch, corpus);
const env = { ...process.env, FHIR_PACKAGE_CACHE: cache };

const GUIDES = {
  ips: { canonical: 'http://hl7.org/fhir/uv/ips' },
  mcode: { canonical: 'http://hl7.org/fhir/us/mcode', dependencies: { 'hl7.fhir.us.core': '6.1.0' } },
};

const median = (times) => times.toSorted((a, b) => a - b)[times.length >> 1];
const filesOf = (guide) =>
  readdirSync(guide, { recursive: true })
    .filter((path) => path.endsWith('.fsh'))
    .sort();

function report(what, figure, target, met) {
  console.log(`${what.padEnd(34)} ${figure}${target ? ` (target: ${target}; ${met ? 'met' : 'MISSED'})` : ''}`);
  if (target && !met) process.exitCode = 1;
}

function built(guide) {
  const hash = createHash('sha1');
  for (const path of ['sushi-config.yaml', ...filesOf(guide)]) hash.update(readFileSync(join(guide, path)));
  const kept = join(keep ?? scratch, `${hash.digest('hex')}.json`);
  if (!existsSync(kept)) writeFileSync(kept, JSON.stringify(build(guide, cache)));
  return JSON.parse(readFileSync(kept, 'utf8'));
}

function linted(guide) {
  const options = { cwd: guide, env, encoding: 'utf8', maxBuffer: 2 ** 28 };
  const { stdout, stderr } = spawnSync(process.execPath, ['--import', CPU_PROBE, CLI, 'lint', '-f', 'json'], options);
  const findings = JSON.parse(stdout).issues.map(({ location, severity, message }) => {
    return { path: location.file, line: location.line, severity, message };
  });
  return { findings, cpu: Number(stderr.split('\n').at(-1)) };
}

function examples() {
  const guide = join(scratch, 'examples');
  mkdirSync(join(guide, 'input/fsh'), { recursive: true });
  cpSync(join(ROOT, 'test/fsh/mistakes.fsh'), join(guide, 'input/fsh/mistakes.fsh'));
  writeFileSync(join(guide, 'sushi-config.yaml'), 'canonical: http://example.org\nfhirVersion: 4.0.1\nFSHOnly: true\n');
  const { errors } = built(guide);
  const lines = readFileSync(join(guide, 'input/fsh/mistakes.fsh'), 'utf8').split('\n');
  const marked = lines.flatMap((text, at) => (/ \/\/ error /.test(text) ? at + 1 : []));
  const passed = marked.filter((at) => !errors.some(({ line, endLine }) => line <= at && at <= endLine));
  report("the tests' mistakes", `SUSHI refuses ${marked.length - passed.length} of ${marked.length}`);
  for (const at of passed) console.log(`  not refused at this line: ${lines[at - 1]}`);
  for (const { line, endLine, message } of errors) {
    if (!marked.some((at) => line <= at && at <= endLine)) console.log(`  refused besides: ${line} ${message}`);
  }
}

function seeds(name) {
  const guide = join(scratch, name);
  makeGuide(guide, corpus, name, GUIDES[name]);
  const before = built(guide);
  const runs = [1, 2, 3].map(() => linted(guide));
  const cpu = median(runs.map((run) => run.cpu));
  const speed = `${cpu} ms of CPU, SUSHI ${before.cpu} ms: ${(before.cpu / cpu).toFixed(1)} times faster`;
  report(`lint ${name}`, speed, '15', before.cpu / cpu >= 15);

  // Files that fail for want of a package say nothing about a mistake.
  const sound = filesOf(guide).filter((path) => !before.errors.some((error) => error.path === path));
  const wrongly = runs[0].findings.filter(({ path, severity }) => severity === 'Error' && sound.includes(path));
  report(`false errors in ${name}`, String(wrongly.length), '0', wrongly.length === 0);
  const mistakes = seedMistakes(guide, sound, Number(seed));
  const { errors } = built(guide);
  const { findings } = linted(guide);
  const about = (mistake) => (item) =>
    item.path === mistake.path && item.line >= mistake.first && item.line <= mistake.last;
  const isFound = (mistake, ...levels) =>
    findings.filter(about(mistake)).some(({ severity, message }) => {
      return levels.includes(severity) && !runs[0].findings.some((old) => old.message === message);
    });
  // SUSHI reports a bad name in a value set at the whole definition, and quotes it.
  const names = (mistake, { path, line, endLine, message }) =>
    path === mistake.path &&
    line <= mistake.first &&
    mistake.first <= endLine &&
    mistake.what.split(/[ #]/).includes(/"(.+?)"/.exec(message)?.[1]);
  const refuses = (mistake) => (error) => about(mistake)(error) || names(mistake, error);
  const refused = mistakes.filter((mistake) => errors.some(refuses(mistake)));
  const missed = refused.filter((mistake) => !isFound(mistake, 'Error', 'Warning'));
  const asErrors = refused.filter((mistake) => isFound(mistake, 'Error')).length;
  const share = 1 - missed.length / refused.length;
  const caught = `${refused.length - missed.length} (${(share * 100).toFixed(0)}%), ${asErrors} as errors`;
  report(
    `seeded in ${name}`,
    `SUSHI refuses ${refused.length} of ${mistakes.length}; caught ${caught}`,
    '90%',
    share >= 0.9,
  );
  for (const mistake of missed)
    console.log(`  missed: ${mistake.what}\n    ${errors.find(refuses(mistake)).message.slice(0, 160)}`);
  // SUSHI says no more about a definition whose parent has failed.
  const isSkipped = ({ path }) =>
    errors.some((error) => error.path === path && /^(?:Parent|InstanceOf) /.test(error.message));
  const stricter = mistakes.filter(
    (mistake) => !refused.includes(mistake) && !isSkipped(mistake) && isFound(mistake, 'Error'),
  );
  report(`errors that SUSHI lets pass`, String(stricter.length));
  for (const mistake of stricter)
    console.log(`  ${mistake.what}\n    ${findings.find(about(mistake)).message.slice(0, 160)}`);
}

/** The milliseconds that a process's main thread has run, which other load does not change. Only Linux tells. */
function cpuOf({ pid }) {
  const path = `/proc/${pid}/schedstat`;
  return existsSync(path) ? Number.parseInt(readFileSync(path, 'utf8'), 10) / 1e6 : Number.NaN;
}

/** From the notification of an edit to its diagnostics, in every file of the largest guide. */
async function editor() {
  const guide = join(scratch, 'sdc');
  makeGuide(guide, corpus, 'sdc', { canonical: 'http://hl7.org/fhir/uv/sdc' });
  const server = spawn(process.execPath, [CLI, 'lsp'], { env, stdio: ['pipe', 'pipe', 'inherit'] });
  const client = createProtocolConnection(server.stdout, server.stdin);
  let arrived;
  client.onNotification('textDocument/publishDiagnostics', (params) => arrived(params));
  client.listen();
  const timed = (method, params) =>
    new Promise((resolve) => {
      const start = performance.now();
      const { uri, version } = params.textDocument;
      arrived = (published) =>
        published.uri === uri && published.version === version && resolve(performance.now() - start);
      client.sendNotification(`textDocument/${method}`, params);
    });
  /** Types at three places of a file, and gives the median delay of `count` keystrokes at each. */
  async function editsIn({ path, text }, count) {
    const uri = pathToFileURL(join(guide, path)).href;
    let version = 1;
    await timed('didOpen', { textDocument: { uri, languageId: 'fsh', version, text } });
    const change = (start, end, text) =>
      timed('didChange', {
        textDocument: { uri, version: ++version },
        contentChanges: [{ range: { start, end }, text }],
      });
    const lines = text.split(/\r?\n/);
    const starts = lines.flatMap((line, at) => (/^\s*(?:\* |[A-Z]\w+:)/.test(line) ? at : []));
    const places = { start: starts[0], middle: starts[starts.length >> 1], end: starts.at(-1) };
    const results = [];
    for (const [place, line = 0] of Object.entries(places)) {
      const indent = /^ */.exec(lines[line])[0];
      // With a comment the definition stays whole, so every check runs. A wrong rule needs advice.
      const openings = { 'a comment': '// ', ...(count > 3 && { 'a wrong rule': '* x' }) };
      for (const [kind, opening] of Object.entries(openings)) {
        const at = (character, below = 0) => ({ line: line + below, character });
        const end = at(indent.length + opening.length);
        await change(at(0), at(0), `${indent}${opening}\n`);
        const [times, busy] = [[], []];
        while (times.length < count) {
          const before = cpuOf(server);
          times.push(await change(end, end, 'x'));
          busy.push(cpuOf(server) - before);
        }
        await change(at(0), at(0, 1), '');
        results.push({ path, lines: lines.length, place, kind, time: median(times), cpu: median(busy) });
      }
    }
    await client.sendNotification('textDocument/didClose', { textDocument: { uri } });
    return results;
  }
  try {
    await client.sendRequest('initialize', { processId: null, rootUri: pathToFileURL(guide).href, capabilities: {} });
    const files = filesOf(guide).map((path) => ({ path, text: readFileSync(join(guide, path), 'utf8') }));
    files.sort((a, b) => a.text.length - b.text.length);
    const results = [];
    for (const file of files) results.push(...(await editsIn(file, file === files.at(-1) ? 15 : 3)));
    results.sort((a, b) => a.time - b.time);
    const show = (what, { path, lines, place, kind, time, cpu }) => {
      const figure = `${time.toFixed(0)} ms (${cpu.toFixed(0)} ms of the main thread's CPU) for ${kind} at the ${place} of ${basename(path)}, ${lines} lines`;
      report(what, figure, '50 ms', time <= 50);
    };
    const isLargest = ({ path }) => path === files.at(-1).path;
    show(`the median edit in ${files.length} files`, results[results.length >> 1]);
    for (const result of results.filter(isLargest)) show('an edit in the largest file', result);
    show(
      'the slowest in any other file',
      results.findLast((result) => !isLargest(result)),
    );
  } finally {
    client.dispose();
    server.kill();
  }
}

const PARTS = { examples, seeds: () => Object.keys(GUIDES).forEach(seeds), editor };
try {
  for (const name of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS)) await PARTS[name]();
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
