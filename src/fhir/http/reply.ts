/** What a response comes to, whether it is then sent over HTTP or as a bundle entry. */
import { stringifyJson } from '../json.ts';
import { FhirError, fhirError, operationOutcome } from '../outcome.ts';
import type { EntryRequest } from '../request.ts';
import type { ResourceVersion } from '../resource.ts';
import type { EntryResponse, WrittenResponse } from '../response.ts';
import type { JsonText } from '../stored-version.ts';
import { trimResource } from '../subset.ts';
import { historyBundle, searchBundle } from './pages.ts';
import { versionOfTag } from './preferences.ts';
import type { Preferences } from './types.ts';

export interface Reply {
  status: number;
  /** The text of a resource. */
  resource?: JsonText;
  /** The text of an OperationOutcome about the request. */
  outcome?: string;
  /** The version that was read or written. */
  version?: Omit<ResourceVersion, 'json'>;
  /** Relative to the base. */
  location?: string;
}

const informational = (diagnostics: string): string =>
  stringifyJson(operationOutcome([{ severity: 'information', code: 'informational', diagnostics }]));

export function errorReply({ status, issues }: FhirError): Reply {
  return { status, outcome: stringifyJson(operationOutcome(issues)) };
}

export function replyTo(
  request: EntryRequest,
  response: EntryResponse | FhirError,
  preferences: Preferences,
  base: string,
): Reply {
  if (response instanceof FhirError) return errorReply(response);
  switch (response.kind) {
    case 'read': {
      const version = response.resource;
      if (isUnchanged(version, preferences)) return { status: 304, version };
      const subset = request.kind === 'read' ? request.subset : undefined;
      return { status: 200, version, resource: subset ? trimResource(version.json, subset) : version.json };
    }
    case 'written':
      return writtenReply(response, preferences);
    case 'deleted': {
      const { deleted } = response;
      if (preferences.return !== 'OperationOutcome') return { status: 204, version: deleted };
      const note = deleted ? `${deleted.type}/${deleted.id} was deleted` : 'There was nothing to delete';
      return { status: 200, version: deleted, outcome: informational(note) };
    }
    case 'searchset':
      return { status: 200, resource: searchBundle(request, response, preferences, base) };
    case 'history':
      return { status: 200, resource: historyBundle(request, response, preferences, base) };
    case 'json':
      return {
        status: response.status,
        resource: response.body === undefined ? undefined : stringifyJson(response.body),
      };
    case 'stream':
      response.body.destroy();
      return errorReply(fhirError(400, 'not-supported', 'The result is no resource, so a bundle cannot hold it'));
  }
}

function writtenReply(written: WrittenResponse, preferences: Preferences): Reply {
  const { effect, type, id, versionId, json } = written;
  return {
    status: effect === 'created' ? 201 : 200,
    version: written,
    location: versionId === undefined ? `${type}/${id}` : `${type}/${id}/_history/${versionId}`,
    resource: preferences.return === 'representation' ? json : undefined,
    outcome: preferences.return === 'OperationOutcome' ? informational(`${type}/${id} was ${effect}`) : undefined,
  };
}

/** RFC 9110, 13.2.2: `If-None-Match`, when it is there, decides alone. */
export function isUnchanged(
  { versionId, lastUpdated }: ResourceVersion,
  { ifNoneMatch, ifModifiedSince }: Preferences,
): boolean {
  if (ifNoneMatch !== undefined) {
    return ifNoneMatch.split(',').some((tag) => tag.trim() === '*' || (versionId && versionOfTag(tag) === versionId));
  }
  if (ifModifiedSince === undefined || lastUpdated === undefined) return false;
  // An HTTP date has whole seconds; a bundle entry's instant may have more.
  return (ifModifiedSince % 1000 === 0 ? lastUpdated - (lastUpdated % 1000) : lastUpdated) <= ifModifiedSince;
}
