import type { Document } from '../syntax/tree.ts';

export interface FormatOptions {
  /** How continuation lines are indented. Rules always nest by two spaces. */
  indentStyle: 'spaces' | 'tabs';
  indentSize: number;
  lineWidth: number;
  alignRules: boolean;
  groupRules: boolean;
  sortRules: boolean;
  normalizeSpacing: boolean;
  preserveBlankLines: boolean;
  maxBlankLines: number;
  blankLinesBetweenGroups: number;
}

export const DEFAULT_OPTIONS: Readonly<FormatOptions> = {
  indentStyle: 'spaces',
  indentSize: 2,
  lineWidth: 120,
  alignRules: true,
  groupRules: false,
  sortRules: false,
  normalizeSpacing: true,
  preserveBlankLines: true,
  maxBlankLines: 2,
  blankLinesBetweenGroups: 1,
};

const BOUNDS: Partial<Record<keyof FormatOptions, [number, number]>> = {
  indentSize: [0, 16],
  lineWidth: [1, 100_000],
  maxBlankLines: [0, 100],
  blankLinesBetweenGroups: [0, 100],
};

/** What the option must be, if `value` is not that. */
export function optionFault(key: keyof FormatOptions, value: unknown): string | undefined {
  if (key === 'indentStyle') return value === 'spaces' || value === 'tabs' ? undefined : '"spaces" or "tabs"';
  const bounds = BOUNDS[key];
  if (!bounds) return typeof value === 'boolean' ? undefined : 'true or false';
  const [least, most] = bounds;
  const fits = typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most;
  return fits ? undefined : `a whole number from ${least} to ${most}`;
}

/** A further formatting step. It may change only white space that has no meaning. */
export interface FormatPlugin {
  readonly name: string;
  format(text: string, context: { document: Document; options: FormatOptions }): string;
}

/** Lines counted from 1, both ends included. */
export interface LineRange {
  readonly first: number;
  readonly last: number;
}

export interface FormatRequest extends Partial<FormatOptions> {
  /** Formats only the statements that touch these lines, and moves none. */
  readonly lines?: readonly LineRange[] | undefined;
  readonly plugins?: readonly FormatPlugin[];
}
