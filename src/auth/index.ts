export { createAuth } from './create.ts';
export { InputError, KeyError, TokenError } from './errors.ts';
export { type Grant, makeGrant } from './grant.ts';
export type * from './pages.ts';
export { scopeFault } from './scope-policy.ts';
export { describeScope } from './scope-words.ts';
export type * from './types.ts';
