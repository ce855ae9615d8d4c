import { createRequire } from 'node:module';
import { resolve } from 'node:path';

// Importing `node:fs` would load its streams and promises, which slows the start of the FSH commands.
const { existsSync } = createRequire(import.meta.url)('node:fs') as typeof import('node:fs');

/** The path of SUSHI's configuration, if the folder is an FSH project. */
export function sushiConfigIn(folder: string): string | undefined {
  return ['sushi-config.yaml', 'sushi-config.yml'].map((name) => resolve(folder, name)).find(existsSync);
}
