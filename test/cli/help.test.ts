import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { expect, test } from 'vitest';
import { arrangeHelp } from '../../src/cli/help.ts';
import { defaultValues } from '../../src/config/resolve.ts';
import { brazier } from '../support/process.ts';

const names = new Set(
  [...readFileSync('src/cli/brazier.ts', 'utf8').matchAll(/import\('\.\/(\w+)\.ts'\)/g)].map(([, name]) => name),
);
const files = await Promise.all([...names].map((name) => import(`../../src/cli/${name}.ts`)));
const leavesOf = (command) => (command.commands.length > 0 ? command.commands.flatMap(leavesOf) : [command]);

/** The real commands, with actions that only say which one ran. */
function programWith(onRun = (_command) => {}) {
  const program = new Command('brazier').exitOverride().enablePositionalOptions();
  arrangeHelp(program);
  for (const file of files) file.register(program);
  for (const command of leavesOf(program)) command.action(() => onRun(command));
  return program;
}

function helpOf(command) {
  const parts = [];
  command.configureOutput({ writeOut: (text) => parts.push(text), getOutHelpWidth: () => 500 }).outputHelp();
  return parts.join('');
}

test("each command's help has its own flags first, and ends with an example that it accepts", () => {
  const ran = [];
  const commands = leavesOf(programWith((command) => ran.push(command)));
  expect(commands.length).toBeGreaterThan(50);
  for (const command of commands) {
    const help = helpOf(command);
    expect(help.match(/^(Options|Settings):/m)[1]).toBe('Options');
    const [, example = ''] = help.match(/\nExample:\n {2}brazier ([^<>\n]*).*\n$/) ?? [];
    expect(example, help).not.toBe('');
    const words = example.match(/"[^"]*"|\S+/g).map((word) => word.replaceAll('"', ''));
    (command.parent.parent ?? command.parent).parse(words, { from: 'user' });
    expect(ran.at(-1)).toBe(command);
  }
});

test('the defaults that the help names are those of the settings', () => {
  const helps = leavesOf(programWith()).map(helpOf).join('');
  const stated = new Map(
    [...helps.matchAll(/\((\w+\.[\w.]+), default: ([^ )]+)\)/g)].map(([, key, value]) => [key, value]),
  );
  expect(stated.size).toBe(5);
  for (const [key, value] of stated) expect(value).toBe(String(defaultValues()[key]));
});

test('flags that mean nothing to a command are hidden, and still accepted', async () => {
  const { stdout } = await brazier(['backup', '--help']);
  expect(stdout).toMatch(/--data .*--database .*--config .*Example:/s);
  expect(stdout).not.toMatch(/--port|--demo|--upstream/);
  const flags = ['--port', '81', '--demo', '--upstream', 'http://127.0.0.1:1'];
  expect((await brazier(['backup', 'b.db', ...flags])).stderr).toContain('There is no database');
  expect((await brazier(['lint', '--help'])).stdout).not.toContain('--threads');
});

test.each(['srve', 'backup', 'user list --nope', 'validate x --format xml', 'validate missing', 'format missing.fsh'])(
  'the error of brazier %s has the one prefix',
  async (command) => {
    const { status, stderr } = await brazier(command.split(' '));
    expect([status, stderr]).toEqual([2, expect.stringMatching(/^brazier: (?!error)/)]);
  },
);
