import { eachPaced } from '../../fhir/entries.ts';
import { stringifyJson } from '../../fhir/json.ts';
import type { Resource } from '../../fhir/resource.ts';
import { newId } from '../ids.ts';
import { identityOf, readLatestOfMany, type VersionRow } from '../rows.ts';
import type { PutResult } from '../types.ts';
import type { Attempt, Committer } from './committer.ts';
import { withVersion } from './meta.ts';

/** See `Store.put`. When several resources have one id, the last is stored and each gets its result. */
export function put(committer: Committer, resources: readonly Resource[]): Promise<PutResult[]> {
  const named = new Map<string, { type: string; id: string; resource: Resource }>();
  for (const resource of resources) {
    const { resourceType: type, id } = resource;
    if (id !== undefined) named.set(identityOf({ type, id }), { type, id, resource });
  }

  async function prepare({ reader, staging, now }: Attempt): Promise<PutResult[]> {
    const stored = await readLatestOfMany(reader, named.values());
    const done = new Map<string, PutResult>();
    const results: PutResult[] = [];

    function stage(type: string, id: string, next: Resource, latest: VersionRow | undefined): PutResult {
      if (latest && holds(latest, next)) return { type, id, versionId: String(latest.version), effect: 'unchanged' };
      const fresh = next.id === undefined;
      const { row } = staging.add({ type, id, method: fresh ? 'POST' : 'PUT', latest, next, fresh });
      return { type, id, versionId: String(row.version), effect: row.created ? 'created' : 'updated' };
    }

    await eachPaced(resources, (resource) => {
      const { resourceType: type, id = newId(now) } = resource;
      const identity = identityOf({ type, id });
      const result =
        done.get(identity) ?? stage(type, id, named.get(identity)?.resource ?? resource, stored.get(identity));
      done.set(identity, result);
      results.push(result);
    });
    return results;
  }

  const types = () => [...named.values()].map(({ type }) => type);
  return committer.run({ call: {}, size: resources.length, types, prepare });
}

function holds({ id, version, updated, json }: VersionRow, resource: Resource): boolean {
  return json === stringifyJson(withVersion(resource, id, version, new Date(updated).toISOString()));
}
