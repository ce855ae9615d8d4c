// Follows a guide in docs/guides/ as a reader would: its commands run in one shell, in an empty folder.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { expect, onTestFinished, vi } from 'vitest';
import { scratchFolder } from './database.ts';
import { freePort } from './ports.ts';

const END = 'end of block:';
const PATIENCE = { timeout: 60_000, interval: 25 };

/** `brazier` and `maki` are the built commands. `npm install NAME` links this repository's copy, so it needs no network. */
function commandsFolder() {
  const folder = scratchFolder();
  const built = (name) => `exec '${process.execPath}' '${resolve(`dist/cli/${name}.js`)}' "$@"`;
  const npm = `if [ "$1" != install ]; then PATH=\${PATH#*:} exec npm --no-update-notifier "$@"; fi
    shift; mkdir -p node_modules
    for name; do case $name in --*) continue; esac
      cd -P '${resolve('node_modules')}'/"$name" && ln -s "$PWD" "$OLDPWD/node_modules/$name" && cd "$OLDPWD" || exit 1; done`;
  for (const [name, text] of Object.entries({ brazier: built('brazier'), maki: built('maki'), npm })) {
    writeFileSync(join(folder, name), `#!/bin/sh\n${text}\n`, { mode: 0o755 });
  }
  return folder;
}

/** A shell whose processes all end with the running test. */
function openShell(cwd, env) {
  const child = spawn('bash', [], { cwd, env, detached: true });
  const ended = once(child, 'close');
  const shell = { output: '', send: (text) => child.stdin.write(`${text}\n`), hasEnded: () => child.exitCode !== null };
  child.stdout.setEncoding('utf8').on('data', (text) => {
    shell.output += text;
  });
  shell.send('exec 2>&1; set -eo pipefail');
  onTestFinished(async () => {
    try {
      process.kill(-child.pid, 'SIGKILL');
    } catch {
      // A failed command has ended it already.
    }
    await ended;
  });
  return shell;
}

/** Runs commands until their output has `awaited`, and gives that output. */
async function runUntil(shell, commands, awaited) {
  shell.output = '';
  shell.send(`{\n${commands}\n} </dev/null; echo '${END}'`);
  await vi.waitUntil(() => shell.output.includes(awaited) || shell.hasEnded(), PATIENCE);
  expect(shell.output, `The guide's commands failed:\n${commands}`).toContain(awaited);
  return shell.output.replace(`${END}\n`, '');
}

const asPattern = (line) =>
  new RegExp(
    line
      .trim()
      .replace(/[$()*+.?[\\\]^{|}]/g, '\\$&')
      .replaceAll('…', '.*'),
  );

/**
 * Performs the guide's code blocks in order, by what follows their opening fence:
 *
 * - `sh` runs, and every command must succeed. `sh skip` is only shown.
 * - `sh background` starts a server in the first folder, and waits until it is ready.
 * - `LANGUAGE file=PATH` is saved to that path, relative to the first folder.
 * - `text output` has lines that the last commands must have printed. `…` stands for any text.
 *
 * Port 5001 becomes a free one. `replace` maps other text, such as an upstream's URL, and `env` adds variables.
 * Gives `{ folder, url, sh }`, where `sh(commands)` runs more in the same shell and gives their output.
 */
export async function followGuide(path, { replace = {}, env = {} } = {}) {
  const [folder, port] = [scratchFolder(), await freePort()];
  const swaps = Object.entries({ ...replace, ':5001': `:${port}` });
  const text = swaps.reduce((all, [from, to]) => all.replaceAll(from, to), readFileSync(path, 'utf8'));
  const PATH = `${commandsFolder()}:${process.env.PATH}`;
  const variables = { PATH, HOME: scratchFolder(), BRAZIER__SERVER__PORT: String(port), ...env };
  const shell = openShell(folder, variables);
  const sh = (commands) => runUntil(shell, commands, END);

  let printed = '';
  for (const [, info, body] of text.matchAll(/^```(.*)\n([\s\S]*?)^```$/gm)) {
    const [, file] = / file=(\S+)/.exec(info) ?? [];
    if (file) {
      mkdirSync(dirname(join(folder, file)), { recursive: true });
      writeFileSync(join(folder, file), body);
    } else if (info === 'sh') {
      printed = await sh(body);
    } else if (info === 'sh background') {
      printed = await runUntil(openShell(folder, variables), body, 'Brazier is ready');
    } else if (info === 'text output') {
      for (const line of body.trim().split('\n')) expect(printed).toMatch(asPattern(line));
    }
  }
  return { folder, url: `http://localhost:${port}`, sh };
}
