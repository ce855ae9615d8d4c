/** Whether one answer of a QuestionnaireResponse is what its question asks for, by its elements and R4's extensions. */
import { quoted } from '../../outcome.ts';
import { isResource, type Json, numberOf, stringifyJson } from '../../resource.ts';
import { wholeMatch } from '../../terminology/filters.ts';
import type { Node } from '../../validate/node.ts';
import { membership } from '../codes.ts';
import { type Run, UNDECIDED } from '../run.ts';
import { CORE } from '../structure.ts';
import { targetType } from '../types.ts';
import { order } from '../values.ts';

/** What the answer must be, if it is not that. */
type Rule = (value: Node, question: Node, run: Run) => string | false | undefined;

/** Where they are not named as the question's type is. */
const VALUE_TYPES = new Map(
  Object.entries({
    text: ['string'],
    url: ['uri'],
    attachment: ['Attachment'],
    reference: ['Reference'],
    quantity: ['Quantity'],
    choice: ['Coding'],
    'open-choice': ['Coding', 'string'],
  }),
);

/** The values of one of R4's extensions. */
export const extensionsOf = (node: Node, id: string): Node[] =>
  node.named('extension').flatMap((extension) => (extension.text('url') === CORE + id ? extension.named('value') : []));

export const limitOf = (question: Node, id: string): number | undefined =>
  numberOf(extensionsOf(question, id)[0]?.value);

const optionsOf = (question: Node): Node[] => question.named('answerOption').flatMap((option) => option.named('value'));

const shown = ({ value = null }: Node): string => stringifyJson(value).slice(0, 200);

export function isSame(a: Node, b: Node): boolean {
  if (a.type === 'Reference') return a.text('reference') === b.text('reference');
  if (a.type === 'Coding') return isSameCode(a, b);
  return a.value === b.value || (a.type !== 'string' && order(a.value, b.value) === 0);
}

/** Questionnaires often give codes of their own with no system. */
function isSameCode(a: Node, b: Node): boolean {
  const [left, right] = [a.text('system'), b.text('system')];
  return a.text('code') === b.text('code') && (left === right || left === undefined || right === undefined);
}

const hasType: Rule = (value, question) => {
  const type = question.text('type') ?? '';
  const options = type.endsWith('choice') ? optionsOf(question).map((option) => option.type) : [];
  const allowed = new Set([...(VALUE_TYPES.get(type) ?? [type]), ...options]);
  return !allowed.has(value.type) && `of type ${[...allowed].join(' or ')}, not ${value.type}`;
};

const isOption: Rule = (value, question) => {
  const options = optionsOf(question);
  if (options.length === 0 || question.text('type') === 'open-choice') return false;
  return !options.some((option) => isSame(option, value)) && `one of the question's options, not ${shown(value)}`;
};

const isInValueSet: Rule = (value, question, run) => {
  const canonical = question.text('answerValueSet');
  const isOpen = question.text('type') === 'open-choice';
  if (canonical === undefined || isOpen || (value.type !== 'Coding' && value.type !== 'string')) return false;
  const holder = question.rootResource.value;
  const answer = membership(
    value,
    run.library.terminology.valueSet(canonical, isResource(holder) ? holder : undefined),
  );
  if (typeof answer === 'object') run.warn(value, UNDECIDED, `could not be checked: ${answer.missing}`);
  return answer === false && `in the value set ${canonical}, not ${shown(value)}`;
};

const hasLength: Rule = ({ value }, question) => {
  if (typeof value !== 'string') return false;
  const { length } = [...value];
  const [least = 0, most = length] = [limitOf(question, 'minLength'), numberOf(question.object?.maxLength)];
  if (length < least) return `at least ${least} characters long, not ${length}`;
  return length > most && `at most ${most} characters long, not ${length}`;
};

const matchesRegex: Rule = ({ value }, question) => {
  const pattern = extensionsOf(question, 'regex')[0]?.value;
  if (typeof value !== 'string' || typeof pattern !== 'string') return false;
  return wholeMatch(pattern)?.(value) === false && `a match of ${pattern}, not ${quoted(value)}`;
};

const isInRange: Rule = (value, question, run) => {
  for (const [id, sign, words] of [
    ['minValue', -1, 'at least'],
    ['maxValue', 1, 'at most'],
  ] as const) {
    const [limit] = extensionsOf(question, id);
    if (!limit) continue;
    const found = order(value.value, limit.value);
    if (found === undefined) run.warn(value, UNDECIDED, `cannot be compared with the limit ${shown(limit)}`);
    else if (found * sign > 0) return `${words} ${shown(limit)}, not ${shown(value)}`;
  }
  return false;
};

const amountOf = (value: Node): Json | undefined => (value.type === 'Quantity' ? value.object?.value : value.value);

const hasDecimalPlaces: Rule = (value, question) => {
  const most = limitOf(question, 'maxDecimalPlaces');
  if (most === undefined) return false;
  const places = /\.(\d+)$/.exec(stringifyJson(amountOf(value) ?? null))?.[1]?.length ?? 0;
  return places > most && `given to at most ${most} decimal places, not ${places}`;
};

const hasUnit: Rule = (value, question, run) => {
  if (value.type !== 'Quantity') return false;
  const units = extensionsOf(question, 'questionnaire-unitOption');
  const isUnit = (unit: Node) =>
    value.text('code') === undefined ? unit.text('display') === value.text('unit') : isSameCode(unit, value);
  if (units.length > 0 && !units.some(isUnit)) return `in ${units.map((unit) => unit.text('code')).join(' or ')}`;
  const canonical = extensionsOf(question, 'questionnaire-unitValueSet')[0]?.value;
  if (typeof canonical !== 'string' || value.text('code') === undefined) return false;
  return membership(value, run.library.terminology.valueSet(canonical)) === false && `in a unit of ${canonical}`;
};

const isAllowedAttachment: Rule = (value, question) => {
  if (value.type !== 'Attachment') return false;
  const types = extensionsOf(question, 'mimeType').map((type) => type.value);
  const type = value.text('contentType')?.split(';', 1)[0]?.trim();
  if (type && types.length > 0 && !types.includes(type))
    return `of the type ${types.join(' or ')}, not ${quoted(type)}`;
  const size = numberOf(value.object?.size) ?? Buffer.byteLength(value.text('data') ?? '', 'base64');
  const most = limitOf(question, 'maxSize') ?? size;
  return size > most && `at most ${most} bytes long, not ${size}`;
};

const isAllowedTarget: Rule = (value, question, run) => {
  const types = extensionsOf(question, 'questionnaire-referenceResource').map((type) => type.value);
  const type = value.type === 'Reference' && types.length > 0 ? targetType(value, run) : undefined;
  return type && !types.includes(type) && `a reference to ${types.join(' or ')}, not to ${type}`;
};

const RULES = [
  hasType,
  isOption,
  isInValueSet,
  hasLength,
  matchesRegex,
  isInRange,
  hasDecimalPlaces,
  hasUnit,
  isAllowedAttachment,
  isAllowedTarget,
];

/** Reports the first rule that the value breaks. */
export function checkAnswer(value: Node, question: Node, run: Run): void {
  if (value.value === undefined) return;
  let wanted: ReturnType<Rule>;
  for (const rule of RULES) wanted ||= rule(value, question, run);
  if (wanted) run.error(value, 'value', `must be ${wanted}`);
}
