/** The rules in the text of the pages on CodeSystem, ValueSet and ConceptMap. */
import { capitalized } from '../../../text/capitalized.ts';
import { quoted } from '../../outcome.ts';
import { objectsIn } from '../../parameters.ts';
import type { System } from '../../terminology/systems.ts';
import { splitCanonical } from '../../terminology/versions.ts';
import type { Node } from '../../validate/node.ts';
import { checkCode } from '../bindings.ts';
import type { Check } from '../run.ts';
import { absolute } from './data-types.ts';
import { nested } from './nested.ts';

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

/** Each code exists, and should be in the value set that the map names for its side. */
const mappedCodesExist: Check = (group, run) => {
  const elements = group.named('element');
  const sides = { source: elements, target: elements.flatMap((element) => element.named('target')) };
  for (const [side, nodes] of Object.entries(sides)) {
    const system = group.text(side);
    const scope = group.parent?.named(side)[0]?.value;
    const isMember = typeof scope === 'string' ? run.library.terminology.valueSet(scope) : undefined;
    for (const node of nodes) {
      const code = node.text('code');
      const before = run.findings.length;
      checkCode(node, run, system, group.text(`${side}Version`));
      if (run.findings.length > before || code === undefined || isMember?.(system, code) !== false) continue;
      run.warn(
        node,
        'code-invalid',
        `should be in the map's ${side}, ${scope}, not ${quoted(code)}`,
        undefined,
        '.code',
      );
    }
  }
};

const supplementAddsNoCode: Check = (supplement, run) => {
  const canonical = supplement.text('supplements');
  if (canonical === undefined) return;
  const system = run.library.terminology.system(...splitCanonical(canonical));
  for (const concept of nested(supplement, 'concept')) {
    const code = concept.text('code');
    if (code === undefined || system.has(code) !== false) continue;
    run.error(concept, 'code-invalid', `must be a code of ${canonical}, not ${quoted(code)}`, undefined, '.code');
  }
};

const codingSuitsItsSystem: Check = (coding, run) => {
  const url = coding.text('system');
  const system = url === undefined ? undefined : run.library.terminology.system(url).index?.resource;
  if (system?.supplements !== undefined) {
    run.error(coding, 'value', `must name a code system, but ${url} is a supplement`, undefined, '.system');
  } else if (system?.versionNeeded === true && coding.text('version') === undefined) {
    run.error(coding, 'required', `is required, since ${url} has versionNeeded`, undefined, '.version');
  }
};

const HIERARCHY_OPERATORS = ['is-a', 'descendent-of', 'is-not-a', 'generalizes'];

/** What a filter's value must be, if it is not that. */
function wantedValue(filter: Node, { index, url, has }: System): string | undefined {
  const [property, op = '', value] = ['property', 'op', 'value'].map((name) => filter.text(name));
  if (value === undefined) return undefined;
  const type = objectsIn(index?.resource.property).find(({ code }) => code === property)?.type;
  if (op === 'exists' || (op === '=' && (type === 'boolean' || property === 'notSelectable')))
    return value === 'true' || value === 'false' ? undefined : 'true or false';
  const isCode = property === 'concept' && (op === '=' || HIERARCHY_OPERATORS.includes(op));
  return isCode && has(value) === false ? `a code of ${url}` : undefined;
}

/** Any code system can be filtered by its hierarchy, whatever it declares. */
const filtersSuitTheirSystem: Check = (include, run) => {
  const url = include.text('system');
  if (url === undefined) return;
  const system = run.library.terminology.system(url, include.text('version'));
  for (const filter of include.named('filter')) {
    const [property, op = '', value = ''] = ['property', 'op', 'value'].map((name) => filter.text(name));
    const operators = objectsIn(system.index?.resource.filter)
      .filter(({ code }) => code === property)
      .flatMap(({ operator }) => operator);
    const wanted = wantedValue(filter, system);
    if (wanted) run.error(filter, 'value', `must be ${wanted}, not ${quoted(value)}`, undefined, '.value');
    if (operators.length === 0 || operators.includes(op)) continue;
    if (property === 'concept' && HIERARCHY_OPERATORS.includes(op)) continue;
    run.error(filter, 'value', `must be one that the code system declares: ${operators.join(', ')}`, undefined, '.op');
  }
};

/** Warnings, since R4's own expansions do not all follow these. */
const expansionIsIdentified: Check = (expansion, run) => {
  if (expansion.text('identifier') === undefined)
    run.warn(expansion, 'required', 'is needed to tell one expansion from another', undefined, '.identifier');
  const { total, offset } = expansion.object ?? {};
  const { length } = nested(expansion, 'contains');
  if (typeof total === 'number' && length > 0 && length < total && offset === undefined)
    run.warn(expansion, 'required', `is needed for a page of ${length} codes out of ${total}`, undefined, '.offset');
};

export const TERMINOLOGY_RULES: readonly (readonly [string, Check])[] = [
  ['Coding', codingSuitsItsSystem],
  ['CodeSystem', conceptsAgreeWithHeader],
  ['CodeSystem', supplementAddsNoCode],
  ['ValueSet.compose.include', includedCodesExist],
  ['ValueSet.compose.include', filtersSuitTheirSystem],
  ['ValueSet.compose.include.system', absolute],
  ['ValueSet.expansion', expansionIsCounted],
  ['ValueSet.expansion', expansionIsIdentified],
  ['ValueSet.expansion.contains.system', absolute],
  ['ConceptMap.group', mappedCodesExist],
  ['ConceptMap.group.source', absolute],
  ['ConceptMap.group.target', absolute],
];
