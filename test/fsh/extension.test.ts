import { spawn } from 'node:child_process';
import { mkdirSync, symlinkSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createProtocolConnection } from 'vscode-languageserver-protocol/node';
import { folderWith } from './folder.ts';

const require = createRequire(import.meta.url);
const { serverCommand } = require('../../editors/vscode/server-command.js');
const manifest = require('../../editors/vscode/package.json');

test('the extension makes itself the formatter on save', () => {
  expect(manifest.contributes.configurationDefaults['[fsh]']).toMatchObject({
    'editor.defaultFormatter': `${manifest.publisher}.${manifest.name}`,
    'editor.formatOnSave': true,
  });
});

test("it starts the configured server, else the workspace's, else the one on the PATH", async () => {
  const folder = folderWith({});
  expect(serverCommand('', [folder]).command).toBe('brazier');
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(process.cwd(), join(folder, 'node_modules/brazier'));
  expect(serverCommand('/opt/brazier', [folder]).command).toBe('/opt/brazier');

  const { command, args, options } = serverCommand('', [folder]);
  const server = spawn(command, args, options);
  const client = createProtocolConnection(server.stdout, server.stdin);
  client.listen();
  try {
    const { capabilities } = await client.sendRequest('initialize', {
      processId: null,
      rootUri: null,
      capabilities: {},
    });
    expect(capabilities.documentFormattingProvider).toBe(true);
  } finally {
    client.dispose();
    server.kill();
  }
});
