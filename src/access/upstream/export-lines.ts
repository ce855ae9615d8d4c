/** The files of an upstream's export, less each line that is outside the grant or was not asked for. */
import { withAbsoluteAttachments } from '../../fhir/attachments.ts';
import { maskedJson } from '../../fhir/channel-headers.ts';
import { type Asked, isReferable } from '../../fhir/kickoff.ts';
import { objectsIn } from '../../fhir/parameters.ts';
import { memberRestriction, patientsOf } from '../../fhir/record.ts';
import { isObject, type Resource } from '../../fhir/resource.ts';
import type { ExportLine } from '../../fhir/response.ts';
import { localTarget } from '../../fhir/search/links.ts';
import { matchesRestriction } from '../../fhir/search/match.ts';
import { trimResource } from '../../fhir/subset.ts';
import type { Context } from '../context.ts';
import { learning, learnStored } from '../lookup/targets.ts';

type Lines = AsyncIterable<ExportLine[]>;

async function isVisibleProvenance(outer: Context, provenance: Resource): Promise<boolean> {
  // What is learned of its targets is dropped with the line, so a long file takes no more memory than a short one.
  const context = learning({ ...outer, call: { ...outer.call, memory: undefined } });
  await learnStored(context, provenance);
  return context.policy.allows('s', provenance);
}

export async function* checkedResources(context: Context, plan: Asked, type: string, file: Lines) {
  const { policy } = context;
  const { baseUrl } = policy;
  const filter = plan.filters.get(type) ?? 'all';
  const elements = plan.elements(type);
  // Some servers ignore `patient`.
  const members = plan.patients.length > 0 ? memberRestriction(type, plan.patients, baseUrl) : 'all';
  const comesAlong = isReferable(type) || type === 'Provenance';
  const isAsked = (resource: Resource) =>
    resource.resourceType === type &&
    matchesRestriction(resource, filter) &&
    (matchesRestriction(resource, members) || (comesAlong && patientsOf(resource, baseUrl).length === 0));
  for await (const lines of file) {
    let text = '';
    for (const { resource, json } of lines.filter((line) => isAsked(line.resource))) {
      if (policy.allows('s', resource) || (type === 'Provenance' && (await isVisibleProvenance(context, resource)))) {
        const shown = maskedJson(type, json);
        text += `${withAbsoluteAttachments(elements ? trimResource(shown, { elements }) : shown, baseUrl)}\n`;
      }
    }
    if (text) yield text;
  }
}

/** A deletion has no content to check, so it is told only for a type that the grant has in full. */
export async function* checkedDeletions({ policy }: Context, plan: Asked, file: Lines) {
  const isTold = (type: string) => plan.types.includes(type) && policy.reach(type, 's').unlimited;
  for await (const lines of file) {
    const entry = lines
      .flatMap(({ resource }) => objectsIn(resource.entry))
      .flatMap(({ request }) => (isObject(request) && request.method === 'DELETE' ? [request.url] : []))
      .flatMap((url) => localTarget(url, policy.baseUrl) ?? [])
      .filter(({ type }) => isTold(type))
      .map(({ type, id }) => ({ request: { method: 'DELETE', url: `${type}/${id}` } }));
    if (entry.length > 0) yield `${JSON.stringify({ resourceType: 'Bundle', type: 'transaction', entry })}\n`;
  }
}

export async function* outcomesIn(file: Lines) {
  for await (const lines of file) {
    for (const { resource, json } of lines) if (resource.resourceType === 'OperationOutcome') yield `${json}\n`;
  }
}
