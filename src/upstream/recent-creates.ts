/**
 * HealthLake documents no conditional create, and its search index lags, so a repeated one would make a second resource.
 * A read by id never lags. So this process remembers for a minute what each condition created.
 */
import type { Clock } from '../config/runtime.ts';
import type { BackendRequest, Call, FhirBackend } from '../fhir/backend.ts';
import { parseJson } from '../fhir/json.ts';
import { FhirError } from '../fhir/outcome.ts';
import type { Resource, ResourceVersion } from '../fhir/resource.ts';
import type { FhirResponse, ReadResponse } from '../fhir/response.ts';
import { isJoin } from '../fhir/search/filter.ts';
import { matches } from '../fhir/search/match.ts';
import type { Search } from '../fhir/search/search.ts';

type Handle = FhirBackend['handle'];

const KEEP_MS = 60_000;
const MOST_KEPT = 10_000;
const LONGEST_CONDITION = 1000;

/** A chain cannot be tested on the resource alone. */
function testableCondition(request: BackendRequest): Search | undefined {
  const condition = request.kind === 'create' ? request.ifNoneExist : undefined;
  return condition?.criteria.some(isJoin) ? undefined : condition;
}

export function withRecentCreates(handle: Handle, clock: Clock): Handle {
  const created = new Map<string, { id: string; until: number }>();

  function remember(key: string, id: string): void {
    created.delete(key);
    for (const [old, { until }] of created) {
      if (until > clock() && created.size < MOST_KEPT) break;
      created.delete(old);
    }
    if (key.length <= LONGEST_CONDITION) created.set(key, { id, until: clock() + KEEP_MS });
  }

  /** The resource that this condition created, if it still exists and still meets the condition. */
  async function recall(
    key: string,
    { type = '', criteria }: Search,
    call: Call,
  ): Promise<ResourceVersion | undefined> {
    const known = created.get(key);
    if (!known || known.until <= clock()) return undefined;
    try {
      const { resource } = (await handle({ kind: 'read', type, id: known.id }, call)) as ReadResponse;
      return matches(parseJson(resource.json) as Resource, criteria) ? resource : undefined;
    } catch (error) {
      if (error instanceof FhirError && (error.status === 404 || error.status === 410)) return undefined;
      throw error;
    }
  }

  async function create(condition: Search, request: BackendRequest, call: Call): Promise<FhirResponse> {
    const key = JSON.stringify([condition.type, condition.criteria.map(({ name, value }) => [name, value])]);
    const match = await recall(key, condition, call);
    if (match) return { ...match, kind: 'written', effect: 'matched' };
    const response = await handle(request, call);
    if (response.kind === 'written' && response.effect === 'created') remember(key, response.id);
    return response;
  }

  return (request, call) => {
    const condition = testableCondition(request);
    return condition ? create(condition, request, call) : handle(request, call);
  };
}
