/**
 * HealthLake's own kind of export. The kick-off names a folder in S3, the status describes a job, and there is no
 * manifest: the files are whatever is in that folder afterwards.
 */
import { randomUUID } from 'node:crypto';
import { isResourceType } from '../../fhir/definitions.ts';
import { fhirError } from '../../fhir/outcome.ts';
import { isObject, type Json } from '../../fhir/resource.ts';
import type { Connection } from '../connection.ts';
import { badGateway, exportFailed } from '../errors.ts';
import type { Manifest } from './manifest.ts';
import { listObjects, type Storage, storageOf } from './storage.ts';

/** What the gateway chose at the kick-off. */
export interface Destination {
  /** A folder of this job's own, under `upstream.export.storage_url`. */
  folder: string;
  /** HealthLake's own times have no zone. An earlier one is safe as the next export's `_since`. */
  startedAt: string;
}

function requiredStorage(connection: Connection): Storage {
  const storage = storageOf(connection);
  if (storage?.folder.length) return storage;
  throw badGateway('writes its exports to S3. Set upstream.export.storage_url to s3://BUCKET/FOLDER');
}

export function healthLakeKickoff(connection: Connection, now: number): { body: Json; destination: Destination } {
  const { values } = connection;
  const folder = randomUUID();
  const S3Uri = `s3://${[...requiredStorage(connection).folder, folder].join('/')}/`;
  const body = {
    DataAccessRoleArn: values['upstream.export.role_arn'],
    OutputDataConfig: { S3Configuration: { S3Uri, KmsKeyId: values['upstream.export.kms_key_id'] } },
  };
  return { body, destination: { folder, startedAt: new Date(now).toISOString() } };
}

/** AWS's guide spells these names with a small first letter and with a capital. */
function member(json: Json | undefined, name: string): Json | undefined {
  return Object.entries(isObject(json) ? json : {}).find(([key]) => key.toLowerCase() === name.toLowerCase())?.[1];
}

/** A file is in a folder that is named for its type, or its own name starts with the type. */
const typeOf = (name: string): string | undefined =>
  name
    .split('/')
    .map((segment) => /^[A-Za-z]+/.exec(segment)?.[0] ?? '')
    .findLast(isResourceType);

/** Nothing while the job runs. */
export async function healthLakeResult(
  connection: Connection,
  json: Json | undefined,
  { folder, startedAt }: Destination,
): Promise<Manifest | undefined> {
  const status = member(member(json, 'exportJobProperties'), 'jobStatus');
  if (typeof status !== 'string') throw badGateway('did not answer with the status of an export');
  if (status.startsWith('CANCEL')) throw fhirError(404, 'not-found', 'The export was cancelled');
  if (status === 'FAILED') throw exportFailed();
  if (!status.startsWith('COMPLETED')) return undefined;
  const objects = await listObjects(connection, requiredStorage(connection), folder);
  const output = objects
    .filter(({ name }) => name.endsWith('.ndjson'))
    .map(({ name, url }) => ({ url, type: typeOf(name) }));
  const diagnostics = 'HealthLake completed the export with errors, so it may be incomplete';
  const issues = status === 'COMPLETED' ? [] : [{ severity: 'warning', code: 'incomplete', diagnostics } as const];
  return { transactionTime: startedAt, needsToken: false, output, deleted: [], error: [], issues };
}
