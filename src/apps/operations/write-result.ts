/** What a `write` operation returns is validated and stored, as if its grant had sent it. */
import type { Grant } from '../../auth/index.ts';
import type { Guard } from '../../fhir/backend.ts';
import { parseJson } from '../../fhir/json.ts';
import { FhirError } from '../../fhir/outcome.ts';
import type { CreateRequest, UpdateRequest } from '../../fhir/request.ts';
import {
  ExactNumber,
  isObject,
  isResource,
  type Json,
  type Resource,
  type ResourceVersion,
} from '../../fhir/resource.ts';
import type { WrittenResponse } from '../../fhir/response.ts';
import { findFaults } from '../../fhir/validate/validate.ts';
import type { AppsOptions } from '../context.ts';
import { readAs } from '../handlers/acting.ts';
import { errorIssuesOf, handlerFault, type Invocation } from './invoke.ts';

export interface Writing {
  /** The stored resource that the operation was called on. */
  instance?: ResourceVersion;
  /** The resource that the caller sent. */
  sent?: Resource;
  caller: Grant;
  guard?: Guard;
}

/** JavaScript turns 1.50 into 1.5. A number that is still equal to the one in its place gets its digits back. */
function withDigitsOf(source: Json | undefined, value: Json): Json {
  if (source instanceof ExactNumber) return Number(source.text) === value ? source : value;
  if (Array.isArray(source) && Array.isArray(value)) return value.map((item, at) => withDigitsOf(source[at], item));
  if (!isObject(source) || !isObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, withDigitsOf(source[key], item as Json)]));
}

function resourceOf({ live }: Invocation, result: Json | undefined, { instance, sent }: Writing): Resource {
  const type = live.operation.resourceType;
  const refusal = errorIssuesOf(result);
  if (refusal) throw new FhirError(422, refusal);
  if (!isResource(result) || result.resourceType !== type) {
    throw handlerFault(
      live,
      500,
      'exception',
      `a write handler must return a ${type}, or an OperationOutcome with an error`,
    );
  }
  if (instance && (result.id ?? instance.id) !== instance.id) {
    throw handlerFault(live, 500, 'exception', `it was called on ${type}/${instance.id}, but returned another id`);
  }
  const stored = instance && parseJson(instance.json);
  const resource = withDigitsOf(stored, withDigitsOf(sent, { ...result, ...(instance && { id: instance.id }) }));
  const faults = findFaults(resource);
  if (faults.length > 0) throw new FhirError(422, faults);
  return resource as Resource;
}

function absent(error: unknown): undefined {
  if (error instanceof FhirError && (error.status === 404 || error.status === 410)) return undefined;
  throw error;
}

/** Under the App's own grant the door checks only the App, so the caller's limits are checked here. */
async function withinCallersGrant(
  options: AppsOptions,
  { as }: Invocation,
  request: CreateRequest | UpdateRequest,
  { instance, guard }: Writing,
): Promise<CreateRequest | UpdateRequest> {
  const { type, resource: next } = request;
  const id = request.kind === 'update' ? request.id : undefined;
  const stored = instance ?? (id === undefined ? undefined : await readAs(options, as, type, id).catch(absent));
  guard?.checkWrite({ interaction: request.kind, type, previous: stored && JSON.parse(stored.json), next });
  return request.kind === 'create' ? request : { ...request, ifMatch: stored?.versionId, mustCreate: !stored };
}

/** A result with no id is created. On an instance, exactly the version that the handler saw is replaced. */
export async function storeResult(
  options: AppsOptions,
  invocation: Invocation,
  result: Json | undefined,
  writing: Writing,
): Promise<WrittenResponse> {
  const { live, as } = invocation;
  const resource = resourceOf(invocation, result, writing);
  const { resourceType: type, id } = resource;
  const wanted: CreateRequest | UpdateRequest =
    id === undefined
      ? { kind: 'create', type, resource }
      : { kind: 'update', type, id, resource, ifMatch: writing.instance?.versionId };
  const asApp = live.operation.runAs === 'app';
  const request = asApp ? await withinCallersGrant(options, invocation, wanted, writing) : wanted;
  const written = (await options.door(request, as.grant, as.call).catch((error: unknown) => {
    if (!(error instanceof FhirError && error.status === 412)) throw error;
    throw handlerFault(live, 409, 'conflict', `${type}/${id} changed while the handler ran. Call it again`);
  })) as WrittenResponse;
  const isHidden =
    asApp && written.json !== undefined && !options.access.allows(writing.caller, 'r', JSON.parse(written.json));
  return isHidden ? { ...written, json: undefined } : written;
}
