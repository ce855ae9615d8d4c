import type { Command } from 'commander';
import type { LintFlags } from '../fsh/commands/lint.ts';
import { collect, withCommonOptions } from '../fsh/commands/options.ts';
import { RULE_IDS, RULES, type RuleId, rulesNamed, SEVERITIES, unknownRule } from '../fsh/lint/catalog.ts';

export function register(program: Command): void {
  const command = program.command('lint').alias('check').description('find faults in FHIR Shorthand files');
  command
    .option(
      '--guide <source>',
      'also use this package: a .tgz, a folder, or name@version in the cache; repeatable',
      collect,
    )
    .option('--write', 'apply the safe fixes')
    .addOption(command.createOption('--dry-run', 'print the fixes as a diff; write nothing').conflicts('write'))
    .option('--unsafe', 'also apply the fixes that are a guess')
    .option('-i, --interactive', 'ask before each fix')
    .addOption(
      command.createOption('--min-severity <level>', 'print nothing milder').choices(SEVERITIES).default('hint'),
    )
    .option('--error-on-warnings', 'exit with 1 for warnings too');
  withCommonOptions(command).action(async (paths: string[], flags: LintFlags) => {
    const { runLint } = await import('../fsh/commands/lint.ts');
    process.exitCode = await runLint(paths, flags);
  });
  // Only the formatter uses threads, but scripts give the flag to both commands.
  command.options.find(({ long }) => long === '--threads')?.hideHelp();

  const rules = program.command('rules').description('describe the lint rules');
  rules
    .command('list', { isDefault: true })
    .description('list every rule with its default level')
    .action(() => list(RULE_IDS));
  rules
    .command('explain <id>')
    .description('describe one rule')
    .action((id: string) => {
      if (rulesNamed(id).length === 0) throw new Error(unknownRule(id));
      list(rulesNamed(id));
    });
  rules
    .command('search <text>')
    .description('list the rules that mention a text')
    .action((text: string) => {
      list(
        RULE_IDS.filter((id) =>
          `${id} ${RULES[id].aliases} ${RULES[id].summary}`.toLowerCase().includes(text.toLowerCase()),
        ),
      );
    });
}

function list(ids: readonly RuleId[]): void {
  for (const id of ids) {
    const { level, summary, aliases } = RULES[id];
    console.log(
      `${id} (${level})\n  ${summary}${aliases.length > 0 ? `\n  Also known as ${aliases.join(', ')}.` : ''}`,
    );
  }
}
