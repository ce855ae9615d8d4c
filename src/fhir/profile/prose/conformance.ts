/** The rules in the text of the pages on conformance and terminology resources, and on Questionnaire. */
import { capitalized } from '../../../text/capitalized.ts';
import { quoted } from '../../outcome.ts';
import { isResource } from '../../resource.ts';
import { parseExpression } from '../../validate/expression/parse.ts';
import type { Node } from '../../validate/node.ts';
import { checkCode } from '../bindings.ts';
import type { Check } from '../run.ts';
import { snapshotOf } from '../snapshot.ts';
import { type FindStructure, ProfileError } from '../structure.ts';
import { absolute } from './data-types.ts';

/** The items of a recursive element, at every depth. */
const nested = (node: Node, name: string): Node[] => node.named(name).flatMap((item) => [item, ...nested(item, name)]);

export const checkCanonicalUrl: Check = (resource, run) => {
  for (const url of resource.named('url')) {
    if (resource.slot?.name !== 'contained') absolute(url, run);
    if (String(url.value).includes('|'))
      run.error(url, 'value', 'may not hold "|", which sets off a version in a reference');
  }
};

const conceptsAgreeWithHeader: Check = (system, run) => {
  const concepts = nested(system, 'concept');
  const content = system.text('content');
  const count = system.object?.count;
  if (typeof count === 'number' && (content === 'complete' ? count !== concepts.length : count < concepts.length)) {
    run.error(system, 'value', `is ${count}, but there are ${concepts.length} concepts`, undefined, '.count');
  }
  if (content === 'not-present' && concepts.length > 0) {
    run.error(system, 'value', 'is not-present, but there are concepts', undefined, '.content');
  }
  if (content !== undefined && (content === 'supplement') !== (system.text('supplements') !== undefined)) {
    run.error(
      system,
      'value',
      'must be supplement exactly when the code system has supplements',
      undefined,
      '.content',
    );
  }
  const types = new Map(system.named('property').map((property) => [property.text('code'), property.text('type')]));
  for (const property of concepts.flatMap((concept) => concept.named('property'))) {
    const code = property.text('code');
    const type = types.get(code);
    const [value] = property.named('value');
    if (!types.has(code)) run.warn(property, 'value', `uses the property ${quoted(code ?? '')}, which is not declared`);
    else if (value && type && value.type !== type) {
      run.error(
        property,
        'value',
        `must have value${capitalized(type)}, as its declaration says, not ${value.slot?.key}`,
      );
    }
  }
};

const includedCodesExist: Check = (include, run) => {
  const seen = new Set<string | undefined>();
  for (const concept of include.named('concept')) {
    checkCode(concept, run, include.text('system'), include.text('version'));
    if (seen.has(concept.text('code'))) run.warn(concept, 'duplicate', 'repeats a code');
    seen.add(concept.text('code'));
  }
};

const expansionIsCounted: Check = (expansion, run) => {
  const total = expansion.object?.total;
  const { length } = nested(expansion, 'contains').filter(
    (item) => item.text('code') && item.object?.abstract !== true,
  );
  if (typeof total === 'number' && total < length) {
    run.error(expansion, 'value', `is ${total}, but the expansion has ${length} codes`, undefined, '.total');
  }
};

const mappedCodesExist: Check = (group, run) => {
  for (const element of group.named('element')) {
    checkCode(element, run, group.text('source'), group.text('sourceVersion'));
    for (const target of element.named('target'))
      checkCode(target, run, group.text('target'), group.text('targetVersion'));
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

/** A profile may only narrow its parent, and name elements that the parent has. */
const differentialFitsParent: Check = (node, run) => {
  const { value } = node;
  if (!isResource(value) || value.derivation !== 'constraint' || !value.differential || value.kind === 'logical')
    return;
  let isComplete = true;
  const find: FindStructure = (canonical, from) => {
    const found = run.library.canonicals.resolve('StructureDefinition', canonical, from);
    isComplete &&= found !== undefined;
    return found;
  };
  try {
    snapshotOf({ ...value, snapshot: undefined }, find);
  } catch (error) {
    // Any other error comes from a fault of structure, which has been reported.
    if (!(error instanceof ProfileError)) return;
    const elements = node.named('differential')[0]?.named('element') ?? [];
    const at = elements.find((element) => (element.text('id') ?? element.text('path')) === error.element) ?? node;
    if (isComplete) run.error(at, 'invalid', `does not fit the parent profile: ${error.message}`);
    else run.warn(at, 'not-found', `could not be checked against the parent profile: ${error.message}`);
  }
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

const conditionsNameQuestions: Check = (questionnaire, run) => {
  const items = nested(questionnaire, 'item');
  const linkIds = new Set(items.map((item) => item.text('linkId')));
  for (const condition of items.flatMap((item) => item.named('enableWhen'))) {
    const question = condition.text('question');
    if (question !== undefined && !linkIds.has(question)) {
      run.warn(condition, 'not-found', `names ${quoted(question)}, which is no item's linkId`, undefined, '.question');
    }
  }
};

export const CONFORMANCE_RULES: readonly (readonly [string, Check])[] = [
  ['CodeSystem', conceptsAgreeWithHeader],
  ['ValueSet.compose.include', includedCodesExist],
  ['ValueSet.compose.include.system', absolute],
  ['ValueSet.expansion', expansionIsCounted],
  ['ValueSet.expansion.contains.system', absolute],
  ['ConceptMap.group', mappedCodesExist],
  ['ConceptMap.group.source', absolute],
  ['ConceptMap.group.target', absolute],
  ['SearchParameter', compositeHasComponents],
  ['SearchParameter.expression', isFhirPath],
  ['ElementDefinition.constraint.expression', isFhirPath],
  ['Expression', expressionIsFhirPath],
  ['StructureDefinition', differentialFitsParent],
  ['NamingSystem.uniqueId', uniqueIdHasItsType],
  ['Questionnaire', conditionsNameQuestions],
];
