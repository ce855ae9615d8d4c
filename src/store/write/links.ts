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

/**
 * The links that were rewritten, as they were sent: by entry, and then by their place among the resource's links.
 * Rewriting is done in place, and a second attempt starts from these.
 */
export type SentLinks = (string | undefined)[][];

/** Points the links between a transaction's entries, and its conditional references, at the resources they mean. */
export async function resolveLinks(
  steps: readonly Step[],
  conditions: Conditions,
  sentLinks: SentLinks,
): Promise<void> {
  const entries = new Entries(steps);
  const resolved = new Map<string, string>();

  /** Gives the conditional references that it could not rewrite yet. */
  function rewrite(step: Step, resource: Resource, sent: SentLinks[number]): string[] {
    // What a patch leaves alone is relative to this server, not to the entry.
    const base = step.request.kind === 'patch' ? undefined : step.fullUrl;
    const unresolved: string[] = [];
    let place = -1;
    rewriteLinks(resource, (current, kind) => {
      const link = sent[++place] ?? current;
      let target: string | undefined;
      if (kind === 'uri') target = entries.uriFor(link);
      else if (kind === 'reference' && link.includes('?') && (resolved.has(link) || isConditionalReference(link))) {
        target = resolved.get(link);
        if (target === undefined) unresolved.push(link);
      } else target = entries.referenceFor(link, base);
      if (target !== undefined) sent[place] = link;
      return target ?? (link === current ? undefined : link);
    });
    return unresolved;
  }

  async function resolveAll(references: string[]): Promise<void> {
    for (const reference of new Set(references)) resolved.set(reference, await findTarget(conditions, reference));
  }

  await eachPaced(steps, (step) => {
    const { next, request, entry = 0 } = step;
    if (!next) return;
    // Each attempt applies a patch anew.
    const sent = (request.kind !== 'patch' && sentLinks[entry]) || [];
    sentLinks[entry] = sent;
    const unresolved = rewrite(step, next, sent);
    if (unresolved.length > 0) return resolveAll(unresolved).then(() => void rewrite(step, next, sent));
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

/** The entries of a transaction, as the targets of links. */
class Entries {
  readonly #byFullUrl = new Map<string, { step: Step; identity: string }>();
  /** Most URIs are code systems. Their length rules them out, and a look-up would have to read all of each. */
  readonly #lengths = new Set<number>();

  constructor(steps: readonly Step[]) {
    for (const step of steps)
      if (step.fullUrl !== undefined && step.request.kind !== 'delete') this.#add(step.fullUrl, step);
  }

  referenceFor(link: string, base: string | undefined): string | undefined {
    const exact = this.#byFullUrl.get(link);
    if (exact) return exact.identity;
    const [suffix = '', history, fragment = ''] = SUFFIX.exec(link) ?? [];
    const url = link.slice(0, link.length - suffix.length);
    if (url === '') return undefined;
    const target = this.#byFullUrl.get(url) ?? this.#byFullUrl.get(absoluteReference(url, base));
    if (!target) return undefined;
    const { step, identity } = target;
    const version = step.action === 'match' && step.latest ? step.latest.version : nextVersion(step);
    return `${identity}${history ? `/_history/${version}` : ''}${fragment}`;
  }

  /** A fullUrl that is also a canonical URL, or that already ends in the resource's id, keeps its meaning as a URI. */
  uriFor(link: string): string | undefined {
    const target = this.#lengths.has(link.length) && this.#byFullUrl.get(link);
    if (!target) return undefined;
    const { step, identity } = target;
    const isCanonical = 'resource' in step.request && step.request.resource.url === link;
    return isCanonical || link.endsWith(`/${identity}`) ? undefined : identity;
  }

  #add(fullUrl: string, step: Step): void {
    const identity = identityOf(step);
    const other = this.#byFullUrl.get(fullUrl);
    // A conditional create that is sent twice is one resource under one name.
    if (other && other.identity !== identity) {
      const diagnostics = `Bundle.entry[${other.step.entry}] has the same fullUrl. Give each its own`;
      throw inEntry(invalid(diagnostics), step.entry ?? 0);
    }
    if (other?.step.action !== 'write') this.#byFullUrl.set(fullUrl, { step, identity });
    this.#lengths.add(fullUrl.length);
  }
}

async function findTarget(conditions: Conditions, reference: string): Promise<string> {
  const { type = '', query = '' } = readConditional(reference) ?? {};
  const match = await conditions.findOne(type, conditions.parse(type, parseQuery(query)));
  if (!match) {
    throw fhirError(412, 'not-found', `The conditional reference ${reference} matches nothing. Load its target first`);
  }
  return identityOf({ type, id: match.id });
}
