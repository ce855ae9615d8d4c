/** Code systems whose codes are made by a grammar, so they are parsed and never listed. */
import { createRequire } from 'node:module';

interface UcumUtils {
  validateUnitString(unit: string): { status: string; ucumCode?: string | null };
  convertUnitTo(from: string, value: number, to: string): { status: string; toVal: number | null };
}

export const UCUM = 'http://unitsofmeasure.org';

const LONGEST_CODE = 256;
let ucum: UcumUtils | undefined;

function isUnit(code: string): boolean {
  // The library overlooks a space at the end, and prints to the console about one inside.
  if (code.length > LONGEST_CODE || !/^[!-~]+$/.test(code)) return false;
  const require = createRequire(import.meta.url);
  ucum ??= (require('@lhncbc/ucum-lhc') as { UcumLhcUtils: { getInstance(): UcumUtils } }).UcumLhcUtils.getInstance();
  const { status, ucumCode } = ucum.validateUnitString(code);
  // It also repairs some mistakes, and calls the result valid.
  return status === 'valid' && ucumCode === code;
}

/** An amount in another UCUM unit, to 12 digits. Undefined if the units do not measure the same thing. */
export function converted(value: number, from: string, to: string): number | undefined {
  const result = isUnit(from) && isUnit(to) ? ucum?.convertUnitTo(from, value, to) : undefined;
  return result?.status === 'succeeded' ? Number(result.toVal?.toPrecision(12)) : undefined;
}

/** RFC 6838, with parameters as in RFC 9110. */
const MEDIA_TYPE =
  /^[a-z0-9][\w!#$&^.+-]*\/[a-z0-9][\w!#$&^.+-]*(\s*;\s*[\w!#$%&'*+.^`|~-]+=([\w!#$%&'*+.^`|~-]+|"([^"\\]|\\.)*"))*$/i;

/** RFC 5646, less the primary subtags of four letters or more, of which none is registered. */
const LANGUAGE_TAG = new RegExp(
  '^([a-z]{2,3}(-[a-z]{3}){0,3}(-[a-z]{4})?(-([a-z]{2}|\\d{3}))?(-([a-z\\d]{5,8}|\\d[a-z\\d]{3}))*' +
    '(-[a-wyz\\d](-[a-z\\d]{2,8})+)*(-x(-[a-z\\d]{1,8})+)?|[xi](-[a-z\\d]{1,8})+|en-gb-oed|sgn-(be-fr|be-nl|ch-de))$',
  'i',
);

const matching = (pattern: RegExp) => (code: string) => code.length <= LONGEST_CODE && pattern.test(code);

export const GRAMMARS: ReadonlyMap<string, (code: string) => boolean> = new Map([
  [UCUM, isUnit],
  ['urn:ietf:bcp:13', matching(MEDIA_TYPE)],
  ['urn:ietf:bcp:47', matching(LANGUAGE_TAG)],
]);

/** Media types and language tags compare without case. Units do not. */
export const isCaselessGrammar = (system: string): boolean => system.startsWith('urn:ietf:bcp:');
