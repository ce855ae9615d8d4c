/** The rules in the text of elementdefinition.html and of OperationDefinition's parameters. */
import { isResourceType } from '../../definitions.ts';
import { isA, type Node } from '../../validate/node.ts';
import type { Check } from '../run.ts';
import { differentialFitsParent } from './derivation.ts';

const DATES: ReadonlySet<string> = new Set(['date', 'dateTime', 'instant']);

/** A differential may leave the types to its parent. FHIRPath's own types, as of `id`, are URLs. */
function typesOf(element: Node): string[] | undefined {
  const codes = element.named('type').map((type) => type.text('code') ?? ':');
  return codes.length === 0 || codes.some((code) => code.includes(':')) ? undefined : codes;
}

const valuesHaveElementsType: Check = (element, run) => {
  const types = typesOf(element);
  if (!types) return;
  const fits = (value: Node) => types.some((type) => isA(value.type, type) || isA(type, value.type));
  const isRelativeDate = (limit: Node) => limit.type === 'Duration' && types.some((type) => DATES.has(type));
  const limits = ['minValue', 'maxValue'].flatMap((name) => element.named(name));
  const values = ['fixed', 'pattern', 'defaultValue'].flatMap((name) => element.named(name));
  for (const value of [...values, ...limits.filter((limit) => !isRelativeDate(limit))]) {
    if (!fits(value))
      run.error(value, 'value', `must have the element's type, ${types.join(' or ')}, not ${value.type}`);
  }
  for (const value of element.named('example').flatMap((example) => example.named('value'))) {
    if (!fits(value))
      run.warn(value, 'value', `should have the element's type, ${types.join(' or ')}, not ${value.type}`);
  }
};

const orderNeedsRepeats: Check = (element, run) => {
  const max = element.named('base')[0]?.text('max');
  if (max !== '1') return;
  for (const node of element.named('orderMeaning')) run.error(node, 'value', 'is only for an element that repeats');
};

/** Only the definition of a resource, a data type or an extension may say what a missing element means. */
const profileKeepsMeanings: Check = (structure, run) => {
  if (structure.text('derivation') !== 'constraint' || structure.text('type') === 'Extension') return;
  for (const element of structure.named('differential').flatMap((differential) => differential.named('element'))) {
    for (const node of element.named('meaningWhenMissing')) run.warn(node, 'value', 'cannot be set by a profile');
  }
};

/** An id is the path with the names of its slices. A choice may be in either form: `value[x]:valueCode` or `valueCode`. */
const idFollowsPath: Check = (element, run) => {
  const [id, path, sliceName] = ['id', 'path', 'sliceName'].map((name) => element.text(name));
  if (id === undefined || path === undefined) return;
  const steps = id.split('.').map((step) => step.split(':'));
  const names = path.split('.');
  const isOnPath =
    steps.length === names.length &&
    steps.every(([name = '', slice], at) => name === names[at] || (name.endsWith('[x]') && slice === names[at]));
  if (isOnPath && (sliceName === undefined || names.length === 1 || steps.at(-1)?.[1] === sliceName)) return;
  const wanted = sliceName === undefined ? path : `${path}:${sliceName}`;
  run.warn(element, 'value', `should be ${wanted}, with the names of any outer slices`, undefined, '.id');
};

const choiceIsMarked: Check = (element, run) => {
  const types = new Set(typesOf(element));
  if (types.size < 2 || element.text('path')?.endsWith('[x]') || [...types].every(isResourceType)) return;
  run.error(element, 'value', 'must end in [x], since the element has several types', undefined, '.path');
};

/** A new type's elements imply no others, unlike those of a profile's differential. */
const parentsAreDefined: Check = (structure, run) => {
  if (structure.text('derivation') !== 'specialization') return;
  const defined = new Set<string>();
  for (const element of structure.named('differential').flatMap((differential) => differential.named('element'))) {
    const path = element.text('path') ?? '';
    const parent = path.slice(0, Math.max(path.lastIndexOf('.'), 0));
    if (parent.includes('.') && !defined.has(parent))
      run.warn(element, 'structure', `should follow the definition of ${parent}`, undefined, '.path');
    defined.add(path);
  }
};

const parameterHasCardinality: Check = (parameter, run) => {
  const [min, max] = [parameter.object?.min, parameter.text('max') ?? '*'];
  if (max !== '*' && !(/^\d+$/.test(max) && (typeof min !== 'number' || min <= Number(max)))) {
    run.error(parameter, 'value', 'must be * or a whole number that is at least min', undefined, '.max');
  }
};

export const ELEMENT_RULES: readonly (readonly [string, Check])[] = [
  ['ElementDefinition', valuesHaveElementsType],
  ['ElementDefinition', orderNeedsRepeats],
  ['ElementDefinition', idFollowsPath],
  ['ElementDefinition', choiceIsMarked],
  ['StructureDefinition', parentsAreDefined],
  ['StructureDefinition', profileKeepsMeanings],
  ['StructureDefinition', differentialFitsParent],
  ['OperationDefinition.parameter', parameterHasCardinality],
];
