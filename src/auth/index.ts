export { InputError, KeyError, TokenError } from './errors.ts';
export type { Grant } from './grant.ts';
export type * from './pages.ts';
export type * from './types.ts';
