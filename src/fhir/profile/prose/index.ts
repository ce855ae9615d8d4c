/** The rules that R4 states in its text and not as invariants. Writes are never refused for them. */

import { isA, isCanonical } from '../../validate/node.ts';
import type { Check } from '../run.ts';
import { AGREEMENT_RULES } from './agreement.ts';
import { BUNDLE_RULES } from './bundles.ts';
import { CONFORMANCE_RULES, checkCanonicalUrl } from './conformance.ts';
import { DATA_TYPE_RULES } from './data-types.ts';
import { ELEMENT_RULES } from './elements.ts';
import { checkIds } from './ids.ts';
import { responseFollowsQuestionnaire } from './questionnaires.ts';
import { TERMINOLOGY_RULES } from './terminology.ts';

/** By type, inherited ones included, or by the path of an element. */
const RULES: readonly (readonly [string, Check])[] = [
  ['Resource', checkIds],
  ...DATA_TYPE_RULES,
  ...BUNDLE_RULES,
  ...CONFORMANCE_RULES,
  ...TERMINOLOGY_RULES,
  ['QuestionnaireResponse', responseFollowsQuestionnaire],
  ...ELEMENT_RULES,
  ...AGREEMENT_RULES,
];

export function proseChecks(type: string, path?: string): Check[] {
  const checks = RULES.filter(([place]) => place === path || isA(type, place)).map(([, check]) => check);
  return isCanonical(type) ? [...checks, checkCanonicalUrl] : checks;
}
