import { SandboxError } from './errors.ts';
import type { Sandbox, SandboxSettings } from './types.ts';

/** Makes a sandbox. Plugins are found from `directory`. */
export function createSandbox(_settings: SandboxSettings, _directory: string = process.cwd()): Sandbox {
  const refuse = () => Promise.reject(new SandboxError('ERR_SANDBOX_DISABLED', 'This build has no JavaScript engine.'));
  return { run: refuse, check: refuse, verifyPlugins: async () => {}, close: async () => {} };
}
