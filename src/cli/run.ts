import { createRequire } from 'node:module';
import type { Command } from 'commander';

export type CommandTable = Record<string, () => Promise<{ register(program: Command): void }>>;

const require = createRequire(import.meta.url);

/** Runs the command that the arguments name, loading only its file. Help and mistakes load them all. */
export async function run(name: string, commands: CommandTable): Promise<void> {
  // Requiring a CommonJS package spares the scan for named exports that importing it costs.
  const commander = require('commander') as typeof import('commander');
  const { version, description } = require('brazier/package.json') as { version: string; description: string };
  const program = new commander.Command(name).version(version).exitOverride().enablePositionalOptions();
  if (name === 'brazier') program.description(description);

  // A closed pipe, as with `| head`, is no failure.
  process.stdout.on('error', (error: NodeJS.ErrnoException) => process.exit(error.code === 'EPIPE' ? undefined : 2));

  try {
    const called = process.argv[2] ?? '';
    const loaders = Object.hasOwn(commands, called) ? [commands[called]] : Object.values(commands);
    for (const command of new Set(await Promise.all(loaders.map((load) => load?.())))) command?.register(program);
    await program.parseAsync();
  } catch (error) {
    if (error instanceof commander.CommanderError) {
      process.exitCode = error.exitCode === 0 ? 0 : 2;
    } else {
      console.error(`${name}: ${error instanceof Error ? error.message : error}`);
      process.exitCode = 2;
    }
  }
}
