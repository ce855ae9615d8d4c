/** The filters of a value set (valueset.html#compositions). One that is not understood is undecided, never ignored. */
import { createRequire } from 'node:module';
import { objectsIn } from '../parameters.ts';
import type { JsonObject } from '../resource.ts';
import { type Answer, not, type Undecided } from './answer.ts';
import { type Concept, displaysOf, isAbstract, isInactive, lineage, propertyValues } from './code-system.ts';
import type { System } from './systems.ts';

/** Whether a code passes, provided that it exists. */
type Filter = (code: string) => Answer;

const LONGEST_PATTERN = 1000;
const ITSELF = ['concept', 'code'];
const codesOf = (concepts: Iterable<Concept>): string[] => [...concepts].map(({ code }) => code);

const BUILT_IN_PROPERTIES = new Map<string, (concept: Concept) => string[]>([
  ['display', ({ entry }) => displaysOf({ display: entry.display })],
  ['designation', ({ entry }) => displaysOf({ designation: entry.designation })],
  ['parent', ({ parents }) => codesOf(parents)],
  ['child', ({ children }) => codesOf(children)],
  ['inactive', (concept) => [String(isInactive(concept))]],
  ['notSelectable', (concept) => [String(isAbstract(concept))]],
]);

/** RE2 matches in linear time, whoever wrote the pattern. */
export function wholeMatch(pattern: string): ((text: string) => boolean) | undefined {
  if (pattern.length > LONGEST_PATTERN) return undefined;
  const { RE2JS } = createRequire(import.meta.url)('re2js') as typeof import('re2js');
  try {
    const compiled = RE2JS.compile(pattern);
    return (text) => compiled.matches(text);
  } catch {
    return undefined;
  }
}

function valueTest(op: string, value: string, fold: System['fold']): ((values: string[]) => boolean) | undefined {
  if (op === 'exists') return /^(true|false)$/.test(value) ? ({ length }) => String(length > 0) === value : undefined;
  if (op === 'regex') {
    const matches = wholeMatch(value);
    return matches && ((values) => values.some(matches));
  }
  if (!['=', 'in', 'not-in'].includes(op)) return undefined;
  const wanted = new Set((op === '=' ? [value] : value.split(',')).map((item) => fold(item.trim())));
  return (values) => values.some((item) => wanted.has(fold(item))) !== (op === 'not-in');
}

function related({ index, fold, gap }: System, root: string, direction: 'children' | 'parents'): Filter {
  const concept = index?.find(root);
  const codes = new Set([root, ...codesOf(concept ? lineage(concept, direction) : [])].map(fold));
  return (code) => codes.has(fold(code)) || (gap ?? false);
}

function hierarchyFilter(system: System, op: string, value: string): Filter | undefined {
  if (op === 'generalizes') return related(system, value, 'parents');
  if (!['is-a', 'is-not-a', 'descendent-of'].includes(op)) return undefined;
  const isA = related(system, value, 'children');
  if (op === 'is-a') return isA;
  return op === 'is-not-a' ? (code) => not(isA(code)) : (code) => system.fold(code) !== system.fold(value) && isA(code);
}

function propertyReader({ index }: System, name: string): ((concept: Concept) => string[]) | undefined {
  const isUsed = (concept: Concept) => propertyValues(concept, name).length > 0;
  const isDefined = objectsIn(index?.resource.property).some(({ code }) => code === name);
  const builtIn = BUILT_IN_PROPERTIES.get(name);
  if (builtIn) return builtIn;
  return isDefined || index?.concepts.some(isUsed) ? (concept) => propertyValues(concept, name) : undefined;
}

export function compileFilter(system: System, filter: JsonObject): Filter | Undecided {
  const [property = '', op = '', value = ''] = [filter.property, filter.op, filter.value].map(String);
  const unknown = { missing: `the filter "${property} ${op} ${value}" on ${system.url} is not supported` };
  if (filter.value === undefined) return unknown;
  if (ITSELF.includes(property)) {
    const byHierarchy = hierarchyFilter(system, op, value);
    if (byHierarchy && !system.gap && !system.index?.find(value)) {
      return { missing: `the code ${value}, which a filter names, is not in ${system.url}` };
    }
    const test = valueTest(op, value, system.fold);
    return byHierarchy ?? (test ? (code) => test([code]) : unknown);
  }
  const read = propertyReader(system, property);
  const test = valueTest(op, value, (text) => text);
  if (!read || !test) return system.gap ?? unknown;
  return (code) => {
    const concept = system.index?.find(code);
    return concept ? test(read(concept)) : (system.gap ?? false);
  };
}
