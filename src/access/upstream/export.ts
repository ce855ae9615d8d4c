/** Bulk Data through the gateway. The upstream runs the job, and each line of its files is checked on the way out. */
import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import { coversType } from '../../auth/scopes/scopes.ts';
import type { Asked } from '../../fhir/kickoff.ts';
import { fhirError, forbidden, type Issue, operationOutcome } from '../../fhir/outcome.ts';
import { formatQuery, type Query } from '../../fhir/query.ts';
import { SHARED_TYPES } from '../../fhir/record.ts';
import type { OperationRequest } from '../../fhir/request.ts';
import type { JsonObject } from '../../fhir/resource.ts';
import type { EntryResponse, JsonResponse } from '../../fhir/response.ts';
import { ask, type Context, hasStatus } from '../context.ts';
import type { Policy } from '../policy/policy.ts';
import { type Right, takesIn } from '../policy/rights.ts';
import { checkFits, type Job, openJob, planOf, sealJob, unknownExport } from './export-job.ts';
import { checkedDeletions, checkedResources, outcomesIn } from './export-lines.ts';

const [DELETED_FILE, ERROR_FILE] = ['deleted.ndjson', 'error.ndjson'];

const searchRights = (policy: Policy) => policy.rights(({ permissions }) => permissions.includes('s'));

/** Whose records the upstream is asked for. An app of one patient must not make it export everybody's. */
function patientsFor(policy: Policy, { type, id }: OperationRequest, { patients, types }: Asked): readonly string[] {
  const ofRecords = types.filter((each) => !SHARED_TYPES.has(each));
  const counts = ({ scope }: Right) => ofRecords.length === 0 || ofRecords.some((each) => coversType(scope, each));
  const rights = searchRights(policy).filter(counts);
  if (patients.some((patient) => !rights.some((right) => takesIn(right, patient)))) {
    throw forbidden("The export names a patient whom the token's scopes do not reach");
  }
  if (patients.length > 0 || id !== undefined || rights.some(({ patient }) => patient === undefined)) return patients;
  if (type === undefined) throw forbidden("Through the gateway, a patient's scopes can export only at Patient/$export");
  return [...new Set(rights.flatMap(({ patient }) => patient ?? []))];
}

/** `_typeFilter` and `_elements` stay behind: whole resources are fetched, checked, and only then filtered and trimmed. */
function narrowed(
  policy: Policy,
  request: OperationRequest,
  plan: Asked,
  patients: readonly string[],
): OperationRequest {
  const namesTypes = plan.query.some(([name, value]) => name === '_type' && value !== '');
  // A list of every type would name some that the upstream lacks or refuses at this level.
  const takesAny = !namesTypes && searchRights(policy).some(({ scope }) => scope.type === '*');
  const associated = plan.provenance === 'latest' ? 'LatestProvenanceResources' : 'RelevantProvenanceResources';
  const query: Query = [
    ...(takesAny ? [] : [['_type', plan.types.join()] as const]),
    ...(plan.since === undefined ? [] : [['_since', new Date(plan.since).toISOString()] as const]),
    ...(plan.provenance ? [['includeAssociatedData', associated] as const] : []),
  ];
  if (patients.length === 0) return { ...request, method: 'GET', query, body: undefined };
  const parameter: JsonObject[] = [
    ...query.map(([name, value]) => ({ name, [name === '_since' ? 'valueInstant' : 'valueString']: value })),
    ...patients.map((id) => ({ name: 'patient', valueReference: { reference: `Patient/${id}` } })),
  ];
  return { ...request, method: 'POST', query: [], body: { resourceType: 'Parameters', parameter } };
}

/** What a server answers if it takes no POST, or no `patient`. */
const NO_PATIENT_PARAMETER = [400, 404, 405, 415, 422, 501];

/** If the upstream cannot select patients, a grant that could ask for all of them does so, and their lines are dropped. */
async function start(context: Context, request: OperationRequest, plan: Asked): Promise<JsonResponse> {
  const { policy } = context;
  const send = (patients: readonly string[]) => ask(context, narrowed(policy, request, plan, patients), 'json');
  const patients = patientsFor(policy, request, plan);
  try {
    return await send(patients);
  } catch (error) {
    if (patients.length === 0 || !hasStatus(error, ...NO_PATIENT_PARAMETER)) throw error;
    if (patientsFor(policy, request, { ...plan, patients: [] }).length === 0) return send([]);
    const advice = 'The upstream FHIR server refused to export a single patient. Use Patient/[id]/$everything';
    throw fhirError(400, 'not-supported', advice);
  }
}

async function kickOff(context: Context, request: OperationRequest): Promise<JsonResponse> {
  const { policy } = context;
  const plan = planOf(policy, request);
  // To an upstream, an empty `_type` means every type.
  if (plan.types.length === 0) throw forbidden('The token may export none of the types in _type');
  checkFits(plan.query);
  const { next: cursor = '' } = await start(context, request, plan);
  const kickoff = { type: request.type, id: request.id, query: plan.query, handling: request.handling };
  const job: Job = { id: randomUUID(), cursor, meaning: policy.meaning, kickoff, inUrl: request.query.length };
  const location = `${policy.baseUrl}/$export-status/${job.id}${sealJob(context, job)}`;
  return { kind: 'json', status: 202, headers: { 'Content-Location': location } };
}

const about = ({ cursor }: Job, name: string, more?: Partial<OperationRequest>): OperationRequest => ({
  kind: 'operation',
  name,
  method: 'GET',
  query: [['_cursor', cursor]],
  ...more,
});

const isLimited = (policy: Policy, type: string): boolean => !policy.reach(type, 's').unlimited;

const warning = (diagnostics: string): Issue => ({ severity: 'warning', code: 'incomplete', diagnostics });

/** The gateway's own warnings. The upstream's may describe hidden data, so under limits they are only mentioned. */
function warningsOf(policy: Policy, plan: Asked, hasErrors: boolean): Issue[] {
  const issues = [...plan.warnings];
  if (plan.since !== undefined && plan.types.some((type) => isLimited(policy, type))) {
    issues.push(warning('Deletions are listed only for the types that the token may search with no patient or filter'));
  }
  if (hasErrors && !policy.searchesEverything) {
    issues.push(warning('The upstream reported errors or warnings, so this export may be incomplete'));
  }
  return issues;
}

/** A limited type always has its file, since the lack of one would tell whether hidden resources exist. */
function manifestOf(context: Context, job: Job, found: JsonObject): JsonObject {
  const { policy } = context;
  const { type, id, query } = job.kickoff;
  const plan = planOf(policy, job.kickoff);
  const sealed = sealJob(context, job);
  const file = (of: string, name: string) => ({
    type: of,
    url: `${policy.baseUrl}/$export-file/${job.id}/${name}${sealed}`,
  });
  const listed = [found.types].flat();
  const types = plan.types.filter((each) => isLimited(policy, each) || listed.includes(each) || listed.includes('*'));
  const hasDeletions = policy.searchesEverything ? found.deleted : plan.since !== undefined;
  const hasErrors = found.error || warningsOf(policy, plan, false).length > 0;
  return {
    transactionTime: found.transactionTime,
    request: [policy.baseUrl, type, id, '$export'].filter(Boolean).join('/') + formatQuery(query.slice(0, job.inUrl)),
    requiresAccessToken: true,
    output: types.map((each) => file(each, `${each}.ndjson`)),
    deleted: hasDeletions ? [file('Bundle', DELETED_FILE)] : [],
    error: hasErrors ? [file('OperationOutcome', ERROR_FILE)] : [],
  };
}

async function status(context: Context, job: Job, { method }: OperationRequest): Promise<JsonResponse> {
  const response = await ask(context, about(job, 'export-status', { method }), 'json');
  if (response.status === 200) {
    return {
      ...response,
      contentType: 'application/json',
      body: manifestOf(context, job, response.body as JsonObject),
    };
  }
  // Progress may count hidden resources.
  if (!context.policy.searchesEverything) delete response.headers?.['X-Progress'];
  return response;
}

async function textOfFile(context: Context, job: Job, name: string): Promise<AsyncIterable<string>> {
  const { policy } = context;
  const plan = planOf(policy, job.kickoff);
  const open = async (...rest: string[]) => (await ask(context, about(job, 'export-file', { rest }), 'stream')).body;
  const type = plan.types.find((each) => name === `${each}.ndjson`);
  if (type !== undefined) return checkedResources(context, plan, type, await open('output', type));
  if (name === DELETED_FILE) return checkedDeletions(context, plan, await open('deleted'));
  const found = name === ERROR_FILE ? await ask(context, about(job, 'export-status'), 'json') : undefined;
  if (found?.status !== 200) throw unknownExport();
  const issues = warningsOf(policy, plan, (found.body as JsonObject).error === true);
  const relayed = policy.searchesEverything ? outcomesIn(await open('error')) : [];
  return (async function* () {
    yield* relayed;
    if (issues.length > 0) yield `${JSON.stringify(operationOutcome(issues))}\n`;
  })();
}

export async function relayedExport(context: Context, request: OperationRequest): Promise<EntryResponse> {
  if (request.name === 'export') return kickOff(context, request);
  const job = openJob(context, request);
  const name = request.rest?.slice(1).join('/') ?? '';
  if (request.name === 'export-status' && name === '') return status(context, job, request);
  if (request.name !== 'export-file') throw unknownExport();
  const body = Readable.from(await textOfFile(context, job, name), { objectMode: false });
  return { kind: 'stream', contentType: 'application/fhir+ndjson', body };
}
