import type { Command } from 'commander';

export function register(program: Command): void {
  const command = program.command('lsp').description('serve FHIR Shorthand to an editor, on standard input and output');
  // Clients add these two by convention; the protocol library reads the second from the arguments itself.
  command
    .addOption(command.createOption('--stdio').hideHelp())
    .addOption(command.createOption('--clientProcessId <pid>').hideHelp())
    .action(async () => {
      const { createConnection } = await import('vscode-languageserver/node');
      const { LanguageServer } = await import('../fsh/lsp/server.ts');
      // What a plugin logs must not get into the protocol's stream.
      globalThis.console = new console.Console(process.stderr);
      new LanguageServer(createConnection(process.stdin, process.stdout)).listen();
    });
}
