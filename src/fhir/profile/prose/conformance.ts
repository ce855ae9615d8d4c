/** The rules in the text of the pages on canonical URLs, SearchParameter, OperationDefinition, NamingSystem and Questionnaire. */

import { quoted } from '../../outcome.ts';
import { parseExpression } from '../../validate/expression/parse.ts';
import { isA } from '../../validate/node.ts';
import type { Check } from '../run.ts';
import { absolute } from './data-types.ts';
import { nested } from './nested.ts';

export const checkCanonicalUrl: Check = (resource, run) => {
  for (const url of resource.named('url')) {
    if (resource.slot?.name !== 'contained') absolute(url, run);
    if (String(url.value).includes('|'))
      run.error(url, 'value', 'may not hold "|", which sets off a version in a reference');
  }
};

const isFhirPath: Check = (node, run) => {
  try {
    if (typeof node.value === 'string') parseExpression(node.value);
  } catch (error) {
    run.error(node, 'value', `must be FHIRPath: ${(error as Error).message.slice(0, 200)}`);
  }
};

const expressionIsFhirPath: Check = (node, run) => {
  if (node.text('language') === 'text/fhirpath') for (const text of node.named('expression')) isFhirPath(text, run);
};

const compositeHasComponents: Check = (parameter, run) => {
  const { length } = parameter.named('component');
  if ((parameter.text('type') === 'composite') === length > 0) return;
  const message = length > 0 ? 'is only for a composite parameter' : 'is required for a composite parameter';
  run.error(parameter, 'structure', message, undefined, '.component');
};

const UNIQUE_IDS: Record<string, RegExp> = {
  oid: /^[0-2](?:\.(?:0|[1-9]\d*))+$/,
  uuid: /^[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i,
};

const uniqueIdHasItsType: Check = (node, run) => {
  const [type = '', value] = [node.text('type'), node.text('value')];
  if (type === 'uri') for (const each of node.named('value')) absolute(each, run);
  else if (
    value !== undefined &&
    Object.hasOwn(UNIQUE_IDS, type) &&
    !UNIQUE_IDS[type]?.test(value.replace(`urn:${type}:`, ''))
  ) {
    run.error(node, 'value', `must be of the type ${type}, not ${quoted(value)}`, undefined, '.value');
  }
};

/** A named query takes search parameters, and returns resources. Warnings, since R4 says so only of a RESTful call. */
const queryIsSearch: Check = (operation, run) => {
  if (operation.text('kind') !== 'query') return;
  for (const parameter of operation.named('parameter')) {
    const type = parameter.text('type') ?? '';
    if (parameter.text('use') === 'in' && parameter.text('searchType') === undefined) {
      run.warn(parameter, 'required', 'is needed for an input of a named query', undefined, '.searchType');
    } else if (parameter.text('use') === 'out' && type !== 'Any' && !isA(type, 'Resource')) {
      run.warn(parameter, 'value', 'should be a resource for an output of a named query', undefined, '.type');
    }
  }
};

const conditionsNameQuestions: Check = (questionnaire, run) => {
  const items = nested(questionnaire, 'item');
  const byLinkId = new Map(items.map((item) => [item.text('linkId'), item]));
  for (const condition of items.flatMap((item) => item.named('enableWhen'))) {
    const linkId = condition.text('question');
    let at = byLinkId.get(linkId);
    if (linkId !== undefined && !at)
      run.warn(condition, 'not-found', `names ${quoted(linkId)}, which is no item's linkId`, undefined, '.question');
    while (at && at !== condition.parent) at = at.parent;
    if (at) run.error(condition, 'value', 'cannot name its own item, or one within it', undefined, '.question');
  }
};

export const CONFORMANCE_RULES: readonly (readonly [string, Check])[] = [
  ['SearchParameter', compositeHasComponents],
  ['SearchParameter.expression', isFhirPath],
  ['ElementDefinition.constraint.expression', isFhirPath],
  ['Expression', expressionIsFhirPath],
  ['NamingSystem.uniqueId', uniqueIdHasItsType],
  ['OperationDefinition', queryIsSearch],
  ['Questionnaire', conditionsNameQuestions],
];
