import { jsonTextOf } from './stored-version.ts';

/** So many full pages make `limits.buffered_mb`. A page is copied a few times on its way out. */
const PAGES_IN_MEMORY = 32;

/** How much resource text ends a page, whatever `_count` says. */
export const pageBytes = (bufferedMb: number): number => (bufferedMb * 2 ** 20) / PAGES_IN_MEMORY;

export const lengthOf = (versions: readonly { json?: string }[]): number =>
  versions.reduce((sum, version) => sum + (jsonTextOf(version)?.length ?? 0), 0);
