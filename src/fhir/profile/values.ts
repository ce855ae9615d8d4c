/** The rules on an element's value: fixed, pattern, least, greatest and longest. */

import { isObject, type Json, numberOf, stringifyJson } from '../resource.ts';
import { converted, UCUM } from '../terminology/grammars.ts';
import { compareMoments, compareQuantities } from '../validate/expression/values.ts';
import { type Check, UNDECIDED } from './run.ts';
import type { ElementDefinition } from './structure.ts';

/** The value of a choice such as `fixed[x]`. */
export function choiceOf(element: ElementDefinition, prefix: string): Json | undefined {
  const key = Object.keys(element).find((name) => name.startsWith(prefix) && /^[A-Z]/.test(name.slice(prefix.length)));
  return key === undefined ? undefined : element[key];
}

function samePrimitive(found: Json | undefined, wanted: Json | undefined): boolean {
  return (
    found === wanted ||
    (typeof wanted !== 'string' && numberOf(wanted) !== undefined && numberOf(found) === numberOf(wanted))
  );
}

function isExactly(found: Json | undefined, wanted: Json | undefined): boolean {
  if (Array.isArray(wanted)) {
    return (
      Array.isArray(found) && found.length === wanted.length && wanted.every((item, at) => isExactly(found[at], item))
    );
  }
  if (!isObject(wanted)) return samePrimitive(found, wanted);
  return isObject(found) && Object.keys({ ...found, ...wanted }).every((key) => isExactly(found[key], wanted[key]));
}

function hasMatch(found: readonly Json[], wanted: Json): boolean {
  for (const each of found) if (matchesPattern(each, wanted)) return true;
  return false;
}

export function matchesPattern(found: Json | undefined, wanted: Json | undefined): boolean {
  if (typeof wanted === 'string') return found === wanted;
  if (Array.isArray(wanted)) {
    if (!Array.isArray(found)) return false;
    for (const item of wanted) if (item !== null && !hasMatch(found, item)) return false;
    return true;
  }
  if (!isObject(wanted)) return samePrimitive(found, wanted);
  if (!isObject(found)) return false;
  for (const key in wanted) if (!matchesPattern(found[key], wanted[key])) return false;
  return true;
}

function shown(value: Json | undefined): string {
  const text = value === undefined ? 'no value' : stringifyJson(value);
  return text.length > 300 ? `${text.slice(0, 300)}…` : text;
}

const isZoned = (text: string): boolean => /^\d{4}(?:-|$)/.test(text);

function amountIn(quantity: Json | undefined, unit: Json | undefined): number | undefined {
  if (!isObject(quantity) || quantity.system !== UCUM || typeof unit !== 'string') return undefined;
  const amount = numberOf(quantity.value);
  return amount === undefined ? undefined : converted(amount, String(quantity.code), unit);
}

/** Undefined for values that cannot be compared, such as a mass and a length. */
export function order(value: Json | undefined, limit: Json | undefined): number | undefined {
  if (typeof value === 'string' && typeof limit === 'string' && isZoned(value) === isZoned(limit)) {
    return isZoned(value) ? compareMoments(value, limit) : value < limit ? -1 : Number(value > limit);
  }
  if (isObject(value) && value.comparator) return undefined;
  const inOneUnit = compareQuantities(value, limit);
  if (inOneUnit !== undefined) return inOneUnit;
  const [found, wanted] = isObject(limit)
    ? [limit.system === UCUM ? amountIn(value, limit.code) : undefined, numberOf(limit.value)]
    : [numberOf(isObject(value) ? value.value : value), numberOf(limit)];
  return found === undefined || wanted === undefined ? undefined : found - wanted;
}

/** As the limit of a date, a Duration counts back or on from now. */
function fromNow(duration: Json, sign: number): Json {
  const moment = new Date(Date.now() + sign * (amountIn(duration, 'ms') ?? Number.NaN));
  return Number.isNaN(moment.getTime()) ? duration : moment.toISOString();
}

function limitCheck(given: Json, sign: number, source: string): Check {
  return (node, run) => {
    if (node.value === undefined) return;
    const limit = isObject(given) && typeof node.value === 'string' ? fromNow(given, sign) : given;
    const found = order(node.value, limit);
    if (found !== undefined && found * sign <= 0) return;
    const wanted = `${sign < 0 ? 'at least' : 'at most'} ${shown(limit)}`;
    if (found === undefined) {
      run.warn(node, UNDECIDED, `must be ${wanted}, which cannot be compared with ${shown(node.value)}`, source);
    } else run.error(node, 'value', `must be ${wanted}, not ${shown(node.value)}`, source);
  };
}

export function valueChecks(element: ElementDefinition, source: string): Check[] {
  const checks: Check[] = [];
  const [fixed, pattern, least, greatest] = ['fixed', 'pattern', 'minValue', 'maxValue'].map((name) =>
    choiceOf(element, name),
  );
  const { maxLength } = element;
  if (fixed !== undefined) {
    const extras = choiceOf(element, '_fixed');
    const check: Check = (node, run) => {
      if (!isExactly(node.value, fixed)) {
        run.error(node, 'value', `must be exactly ${shown(fixed)}, not ${shown(node.value)}`, source);
      } else if (
        node.slot?.isPrimitive &&
        !isExactly(node.object?.extension, isObject(extras) ? extras.extension : undefined)
      ) {
        run.error(node, 'value', `must be exactly ${shown(fixed)}, with no further extension`, source);
      }
    };
    if (typeof fixed === 'string' && extras === undefined) check.accepts = fixed;
    checks.push(check);
  }
  if (pattern !== undefined) {
    const check: Check = (node, run) => {
      if (matchesPattern(node.value, pattern)) return;
      run.error(node, 'value', `must match the pattern ${shown(pattern)}, but has ${shown(node.value)}`, source);
    };
    if (typeof pattern === 'string') check.accepts = pattern;
    checks.push(check);
  }
  if (least !== undefined) checks.push(limitCheck(least, -1, source));
  if (greatest !== undefined) checks.push(limitCheck(greatest, 1, source));
  if (maxLength !== undefined) {
    checks.push((node, run) => {
      if (typeof node.value !== 'string' || node.value.length <= maxLength) return;
      const { length } = [...node.value];
      if (length > maxLength)
        run.error(node, 'too-long', `may have at most ${maxLength} characters, but has ${length}`, source);
    });
  }
  return checks;
}
