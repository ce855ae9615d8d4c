import { isObject, type JsonObject } from '../fhir/resource.ts';
import type { FhirResponse } from '../fhir/response.ts';

/** Lets `amend` add what Brazier itself serves to the server part of a backend's CapabilityStatement. */
export function amendCapabilities(response: FhirResponse, amend: (rest: JsonObject) => JsonObject): FhirResponse {
  if (response.kind !== 'json' || !isObject(response.body)) return response;
  const { rest } = response.body;
  const parts = Array.isArray(rest) ? rest.filter(isObject) : [];
  const server = parts.find((part) => part.mode !== 'client');
  const amended = amend({ ...server, mode: 'server' });
  return { ...response, body: { ...response.body, rest: [amended, ...parts.filter((part) => part !== server)] } };
}
