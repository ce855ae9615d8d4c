import { eachPaced, inEntry } from '../../fhir/entries.ts';
import { absoluteReference, isConditionalReference, readConditional, rewriteLinks } from '../../fhir/links.ts';
import { fhirError, invalid } from '../../fhir/outcome.ts';
import { parseQuery } from '../../fhir/query.ts';
import type { Resource } from '../../fhir/resource.ts';
import { identityOf } from '../rows.ts';
import type { Conditions } from './conditions.ts';
import { nextVersion, type Step } from './step.ts';

/** A link to an entry may go on with a version, or with the id of a contained resource. */
const SUFFIX = /(\/_history\/[^/#]+)?(#.*)?$/s;

/** The links of each resource as they were sent. Rewriting is done in place, and a second attempt starts from these. */
export type SentLinks = WeakMap<Resource, string[]>;

/** Points the links between a transaction's entries, and its conditional references, at the resources they mean. */
export async function resolveLinks(
  steps: readonly Step[],
  conditions: Conditions,
  sentLinks: SentLinks,
): Promise<void> {
  const byFullUrl = indexByFullUrl(steps);
  const resolved = new Map<string, string>();

  /** Gives the conditional references that it could not rewrite yet. */
  function rewrite(step: Step, resource: Resource): string[] {
    const sent = sentLinks.get(resource) ?? [];
    sentLinks.set(resource, sent);
    // What a patch leaves alone is relative to this server, not to the entry.
    const base = step.request.kind === 'patch' ? undefined : step.fullUrl;
    const unresolved: string[] = [];
    let place = 0;
    rewriteLinks(resource, (current, kind) => {
      const link = sent[place] ?? current;
      sent[place++] = link;
      let target: string | undefined;
      if (kind === 'uri') target = uriTo(byFullUrl.get(link));
      else if (kind === 'reference' && isConditionalReference(link)) {
        target = resolved.get(link);
        if (target === undefined) unresolved.push(link);
      } else target = referenceTo(byFullUrl, link, base);
      return target ?? (link === current ? undefined : link);
    });
    return unresolved;
  }

  async function resolveAll(step: Step, resource: Resource, references: string[]): Promise<void> {
    for (const reference of new Set(references)) resolved.set(reference, await findTarget(conditions, reference));
    rewrite(step, resource);
  }

  await eachPaced(steps, (step) => {
    if (!step.next) return;
    const unresolved = rewrite(step, step.next);
    if (unresolved.length > 0) return resolveAll(step, step.next, unresolved);
  });
}

/** Outside a transaction nothing would resolve a conditional reference, so it is refused rather than stored. */
export function refuseConditionalReferences(resource: Resource, json: string): void {
  if (!/"reference":"[A-Za-z]+\?/.test(json)) return;
  rewriteLinks(resource, (link, kind) => {
    if (kind !== 'reference' || !isConditionalReference(link)) return undefined;
    throw invalid(`The conditional reference ${link} is allowed only in a transaction. Send one, or refer by Type/id`);
  });
}

function indexByFullUrl(steps: readonly Step[]): Map<string, Step> {
  const byFullUrl = new Map<string, Step>();
  for (const step of steps) {
    if (step.fullUrl === undefined || step.request.kind === 'delete') continue;
    const other = byFullUrl.get(step.fullUrl);
    // A conditional create that is sent twice is one resource under one name.
    if (other && identityOf(other) !== identityOf(step)) {
      throw inEntry(invalid(`Bundle.entry[${other.entry}] has the same fullUrl. Give each its own`), step.entry ?? 0);
    }
    if (other?.action !== 'write') byFullUrl.set(step.fullUrl, step);
  }
  return byFullUrl;
}

function referenceTo(byFullUrl: Map<string, Step>, link: string, base: string | undefined): string | undefined {
  const exact = byFullUrl.get(link);
  if (exact) return identityOf(exact);
  const [suffix = '', history, fragment = ''] = SUFFIX.exec(link) ?? [];
  const url = link.slice(0, link.length - suffix.length);
  const step = url === '' ? undefined : (byFullUrl.get(url) ?? byFullUrl.get(absoluteReference(url, base) ?? url));
  if (!step) return undefined;
  const version = step.action === 'match' && step.latest ? step.latest.version : nextVersion(step);
  return `${identityOf(step)}${history ? `/_history/${version}` : ''}${fragment}`;
}

/** A fullUrl that is also a canonical URL, or that already ends in the resource's id, keeps its meaning as a URI. */
function uriTo(step: Step | undefined): string | undefined {
  if (!step) return undefined;
  const identity = identityOf(step);
  const isCanonical = 'resource' in step.request && step.request.resource.url === step.fullUrl;
  return isCanonical || step.fullUrl?.endsWith(`/${identity}`) ? undefined : identity;
}

async function findTarget(conditions: Conditions, reference: string): Promise<string> {
  const { type = '', query = '' } = readConditional(reference) ?? {};
  const match = await conditions.findOne(type, conditions.parse(type, parseQuery(query)));
  if (!match) {
    throw fhirError(412, 'not-found', `The conditional reference ${reference} matches nothing. Load its target first`);
  }
  return identityOf({ type, id: match.id });
}
