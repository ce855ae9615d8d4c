import type { Reader } from '../../db/database.ts';
import type { Call } from '../../fhir/backend.ts';
import { eachPaced } from '../../fhir/entries.ts';
import type { Resource } from '../../fhir/resource.ts';
import type { DeletedResponse, WrittenResponse } from '../../fhir/response.ts';
import { currentIn, identityOf, labelOf, readLastContent, type VersionRow } from '../rows.ts';
import { admit } from './admit.ts';
import { type Attempt, type Committer, NEEDS_LOCKS } from './committer.ts';
import { refuseConditionalReferences, resolveLinks, type SentLinks } from './links.ts';
import { withLabelsOf } from './meta.ts';
import { checkPreconditions } from './preconditions.ts';
import { conditionOf, type Step, type WriteEntry } from './step.ts';
import { Targets } from './targets.ts';

export type WriteResponse = WrittenResponse | DeletedResponse;

const METHODS = { create: 'POST', update: 'PUT', patch: 'PATCH', delete: 'DELETE' } as const;

/**
 * Applies a lone write, or all the writes of a transaction, in one durable commit.
 * Gives each response under its entry's place, which for a lone write is 0.
 */
export async function write(
  committer: Committer,
  sent: readonly WriteEntry[],
  call: Call,
  beforeCommit?: (reader: Reader) => Promise<void>,
): Promise<Map<number, WriteResponse>> {
  const entries: WriteEntry[] = [];
  await eachPaced(
    sent,
    ({ request, entry, fullUrl }) => void entries.push({ request: admit(request), entry, fullUrl }),
  );
  const sentLinks: SentLinks | undefined = entries[0]?.entry === undefined ? undefined : [];

  async function prepare(attempt: Attempt): Promise<Map<number, WriteResponse> | typeof NEEDS_LOCKS> {
    const targets = new Targets(attempt);
    const steps = await targets.resolve(entries);
    // Two conditions that are spelled differently can mean one resource, so their search and write take turns by type.
    if (!attempt.locked && steps.some(({ request, action }) => action === 'write' && conditionOf(request))) {
      return NEEDS_LOCKS;
    }
    if (sentLinks) await resolveLinks(steps, targets.conditions, sentLinks);
    if (attempt.guard?.prepare) {
      const writes = steps.filter(({ action }) => action === 'write');
      await attempt.guard.prepare(writes, currentIn(attempt.reader));
    }
    const responses = await stageAll(attempt, steps);
    await eachPaced(steps, ({ action, next }) =>
      action === 'write' && next ? attempt.guides?.checkWrite(next) : undefined,
    );
    // After the guard, so that a caller who may not write learns nothing of the other parameters.
    if (attempt.staging.changesParameters) {
      const parameters = steps.filter(({ type, action }) => type === 'SearchParameter' && action === 'write');
      await attempt.index.checkParameters(attempt.reader, parameters);
    }
    return responses;
  }

  const types = () => entries.flatMap(({ request }) => (isPlainCreate(request) ? [] : [request.type]));
  return committer.run({ call, size: entries.length, types, prepare, beforeCommit });
}

const isPlainCreate = (request: WriteEntry['request']): boolean => request.kind === 'create' && !request.ifNoneExist;

async function stageAll(attempt: Attempt, steps: readonly Step[]): Promise<Map<number, WriteResponse>> {
  const responses = new Map<number, WriteResponse>();
  /** What conditional creates made, for the later ones that have the same condition. */
  const made = new Map<string, VersionRow>();

  function respond(step: Step, formerly?: Resource): void {
    const row = step.action === 'match' ? (step.latest ?? made.get(identityOf(step))) : stage(attempt, step, formerly);
    if (row && conditionOf(step.request)) made.set(identityOf(step), row);
    responses.set(step.entry ?? 0, responseOf(step, row));
  }

  await eachPaced(steps, (step) => {
    if (!attempt.guard || step.latest?.json !== null) return respond(step);
    return readLastContent(attempt.reader, step.latest).then((formerly) => respond(step, formerly));
  });
  return responses;
}

/** Checks one write and stages its version. `formerly` is the last content of the deleted resource that it revives. */
function stage({ guard, staging }: Attempt, step: Step, formerly: Resource | undefined): VersionRow | undefined {
  const { request, type, id, latest, previous } = step;
  const interaction = request.kind;
  if (step.action === 'none') {
    guard?.checkWrite({ interaction, type });
    checkPreconditions(step);
    return undefined;
  }
  const next = interaction === 'update' && previous && step.next ? withLabelsOf(previous, step.next) : step.next;
  const method = METHODS[interaction];
  const { row, resource } = staging.add({ type, id, method, latest, next, fresh: interaction === 'create' });
  // Whoever revives a resource takes over its history, and so must be allowed to change what it last held.
  if (formerly) guard?.checkWrite({ interaction, type, previous: formerly, next: resource });
  guard?.checkWrite({ interaction, type, previous, next: resource });
  checkPreconditions(step);
  if (step.entry === undefined && resource && row.json) refuseConditionalReferences(resource, row.json);
  return row;
}

function responseOf({ action }: Step, row: VersionRow | undefined): WriteResponse {
  if (!row) return { kind: 'deleted' };
  if (row.json === null)
    return { kind: 'deleted', deleted: { type: row.type, id: row.id, versionId: `${row.version}` } };
  const effect = action === 'match' ? 'matched' : row.created ? 'created' : 'updated';
  return { kind: 'written', effect, ...labelOf(row), json: row.json };
}
