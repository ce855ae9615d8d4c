import type { Values } from '../../config/schema.ts';

/** The modules that the sandbox offers under these settings, if a plugin adds any. A bundle must leave them out. */
export async function pluginModules(values: Values): Promise<string[]> {
  if (values['apps.sandbox.plugins'].length === 0) return [];
  const { createSandbox, sandboxSettings } = await import('../../sandbox/index.ts');
  const sandbox = createSandbox(sandboxSettings(values));
  try {
    return (await sandbox.declarations()).match(/(?<=^declare module ['"])[^'"]+/gm) ?? [];
  } finally {
    await sandbox.close();
  }
}
