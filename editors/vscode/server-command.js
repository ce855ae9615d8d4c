const { existsSync } = require('node:fs');
const { join } = require('node:path');

/** How to start the language server: the configured program, the workspace's own, or the one on the PATH. */
function serverCommand(configured, folders) {
  const installed = folders.map((folder) => join(folder, 'node_modules/brazier/dist/cli/brazier.js')).find(existsSync);
  const program = configured || installed || 'brazier';
  const cwd = folders[0];
  if (program.endsWith('.js')) return { command: 'node', args: [program, 'lsp'], options: { cwd } };
  // On Windows npm installs a .cmd file, which only a shell can start.
  const shell = process.platform === 'win32';
  return { command: shell && program.includes(' ') ? `"${program}"` : program, args: ['lsp'], options: { cwd, shell } };
}

module.exports = { serverCommand };
