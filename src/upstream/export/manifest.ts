/** The result of a finished export. */
import type { Issue } from '../../fhir/outcome.ts';
import { objectsIn } from '../../fhir/parameters.ts';
import { isObject, type Json } from '../../fhir/resource.ts';
import type { Address } from '../address.ts';
import { textOf } from '../answer.ts';
import { badGateway } from '../errors.ts';
import { issuesOf } from '../failure.ts';

export interface ListedFile {
  url: string;
  /** Without one, the file may hold resources of any type. */
  type?: string;
}

export interface Manifest {
  transactionTime: string;
  needsToken: boolean;
  output: ListedFile[];
  deleted: ListedFile[];
  error: ListedFile[];
  /** What the upstream reports outside its error files. */
  issues: Issue[];
}

/** `isByPatient` says that the output was asked for patient by patient, so that its files have mixed types. */
export function readManifest(address: Address, json: Json | undefined, isByPatient: boolean): Manifest {
  if (!isObject(json) || Number.isNaN(Date.parse(String(json.transactionTime)))) {
    throw badGateway('did not answer with the manifest of an export');
  }
  if (objectsIn(json.link).some(({ relation }) => relation === 'next')) {
    throw badGateway('sent a manifest that has pages, which the gateway cannot relay');
  }
  const isMixed = isByPatient || json.outputOrganizedBy !== undefined;
  const filesOf = (list?: Json, hasTypes = true) =>
    objectsIn(list).map(({ url, type }) => ({ url: String(url), type: hasTypes ? textOf(type) : undefined }));
  return {
    transactionTime: String(json.transactionTime),
    // Epic writes the boolean as a string.
    needsToken: String(json.requiresAccessToken) === 'true',
    output: filesOf(json.output, !isMixed),
    deleted: filesOf(json.deleted),
    error: filesOf(json.error),
    // Azure's own list.
    issues: issuesOf(address, { resourceType: 'OperationOutcome', issue: json.issues ?? [] }),
  };
}
