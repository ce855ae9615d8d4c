/** Conditional writes and conditional references are searches, and see only what a search would. */
import { readConditional, rewriteLinks } from '../../fhir/links.ts';
import { fhirError } from '../../fhir/outcome.ts';
import { parseQuery } from '../../fhir/query.ts';
import type { Resource, ResourceVersion } from '../../fhir/resource.ts';
import { matches } from '../../fhir/search/match.ts';
import { parseCondition } from '../../fhir/search/parse.ts';
import type { Criterion, Search } from '../../fhir/search/search.ts';
import { type Context, contentOf } from '../context.ts';
import { admitSearch, hasLimitedLinks } from '../policy/search-rules.ts';
import { followLinks } from '../upstream/chains.ts';
import { stepsOf } from '../upstream/provenance.ts';
import { isVisible } from '../upstream/search.ts';
import { allMatches } from './pages.ts';
import { learning } from './targets.ts';

export const testableOf = ({ criteria }: Search): Criterion[] =>
  criteria.filter(({ kind }) => kind !== 'chain' && kind !== 'has');

/** The grant and the condition are tested here too: a backend may have ignored part of them. */
export function isMatch(context: Context, condition: Search, match: ResourceVersion): boolean {
  return isVisible(context.policy, match) && matches(contentOf(match), testableOf(condition));
}

/** The one match within the grant. */
export const findOne = async (context: Context, condition: Search): Promise<ResourceVersion | undefined> =>
  (await lookFor(context, condition)).found;

/** The same, and whether the backend gave nothing at all, as it does only if it applied the whole narrowed condition. */
export async function lookFor(
  outer: Context,
  condition: Search,
): Promise<{ found?: ResourceVersion; isEmpty: boolean }> {
  const hasLinks = hasLimitedLinks(outer.policy, condition);
  const context = hasLinks ? learning(outer) : outer;
  let found: ResourceVersion | undefined;
  let isEmpty = true;
  for (const search of (await (hasLinks ? followLinks : stepsOf)(context, condition)).steps) {
    for await (const match of allMatches(context, search)) {
      isEmpty = false;
      if (!isMatch(context, condition, match)) continue;
      if (hasLinks && !search.lists?.(contentOf(match))) continue;
      if (found && found.id !== match.id) {
        throw fhirError(412, 'multiple-matches', `The condition matches more than one ${match.type}. Narrow it`);
      }
      found = match;
    }
  }
  return { found, isEmpty };
}

/** The distinct references of a resource that have a query. */
export function conditionalReferencesOf(resource: Resource): Set<string> {
  const references = new Set<string>();
  rewriteLinks(resource, (link, kind) => {
    if (kind === 'reference' && link.includes('?')) references.add(link);
    return undefined;
  });
  return references;
}

/** The search that a conditional reference stands for, if the grant allows it. */
export function admitReference(context: Context, reference: string): Search | undefined {
  const { type, query = '' } = readConditional(reference) ?? {};
  if (type === undefined) return undefined;
  const condition = parseCondition(type, parseQuery(query), context.policy);
  return admitSearch(context, condition, `The conditional reference to ${type}`);
}
