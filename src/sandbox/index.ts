export { SandboxError, type SandboxErrorCode } from './errors.ts';
export { createSandbox } from './sandbox.ts';
export type * from './types.ts';
