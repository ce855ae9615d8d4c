import { eachPaced } from '../../fhir/entries.ts';
import { fhirError, gone, invalid, notFound } from '../../fhir/outcome.ts';
import { applyPatch } from '../../fhir/patch/patch.ts';
import type { CreateRequest, DeleteRequest, PatchRequest, UpdateRequest } from '../../fhir/request.ts';
import type { Search } from '../../fhir/search/search.ts';
import { assertValid } from '../../fhir/validate/validate.ts';
import { type Budget, createBudget } from '../budget.ts';
import { overtaken } from '../errors.ts';
import { newId } from '../ids.ts';
import { currentIn, identityOf, readLastContent, readLatest, readLatestOfMany, type VersionRow } from '../rows.ts';
import { Conditions, describe } from './conditions.ts';
import { inRounds, withIdentities } from './entry-conditions.ts';
import { withoutVersion } from './meta.ts';
import { checkIfMatch } from './preconditions.ts';
import { type Step, stepOf, type View, type WriteEntry } from './step.ts';

/** The order of a transaction's writes (http.html, "Transaction Processing Rules"). */
const PHASES = [['delete'], ['create'], ['update', 'patch']];

/**
 * Finds what each write acts on. A condition sees the phases before its own but not its own phase, so the order of
 * the entries cannot change the result.
 */
export class Targets {
  readonly conditions: Conditions;
  readonly #view: View;
  readonly #spend: Budget;
  /** The latest versions of the resources that are named by id. */
  #named = new Map<string, VersionRow>();
  /** What each condition that matched nothing is creating. */
  readonly #creating = new Map<string, Step>();
  readonly #written = new Set<string>();

  constructor(view: View) {
    this.#view = view;
    this.#spend = createBudget(view.settings);
    this.conditions = new Conditions(view);
  }

  /** Gives a step for each entry, in the order of execution. */
  async resolve(entries: readonly WriteEntry[]): Promise<Step[]> {
    const named = entries.flatMap(({ request }) =>
      request.kind === 'create' || request.id === undefined ? [] : [{ type: request.type, id: request.id }],
    );
    if (named.length > 0) this.#named = await readLatestOfMany(this.#view.reader, named, this.#spend);
    let steps: Step[] = [];
    for (const round of inRounds(entries)) {
      const identities = new Map(steps.map((step) => [step.fullUrl ?? '', identityOf(step)]));
      for (const kinds of PHASES) {
        const phase = round.filter(({ request }) => kinds.includes(request.kind));
        if (phase.length > 0) steps = steps.concat(await this.#resolvePhase(phase, identities));
      }
    }
    return steps;
  }

  async #resolvePhase(entries: readonly WriteEntry[], identities: Map<string, string>): Promise<Step[]> {
    const steps: Step[] = [];
    const add = (step: Step) => void steps.push(step);
    await eachPaced(entries, (entry) => {
      const found = this.#find(withIdentities(entry, identities, this.conditions));
      return found instanceof Promise ? found.then(add) : add(found);
    });
    this.conditions.add(steps);
    return steps;
  }

  #find(entry: WriteEntry): Step | Promise<Step> {
    const { request } = entry;
    switch (request.kind) {
      case 'create':
        return this.#create(entry, request);
      case 'update':
        return this.#update(entry, request);
      case 'patch':
        return this.#patch(entry, request);
      case 'delete':
        return this.#delete(entry, request);
    }
  }

  #create(entry: WriteEntry, { resource, ifNoneExist }: CreateRequest): Step | Promise<Step> {
    const step = stepOf(entry, 'write', newId(this.#view.now));
    step.next = resource;
    return ifNoneExist ? this.#unlessMatched(step, ifNoneExist) : step;
  }

  async #unlessMatched(step: Step, condition: Search): Promise<Step> {
    const query = describe(step.type, condition);
    const twin = this.#creating.get(query);
    if (twin) return stepOf(step, 'match', twin.id);
    const latest = await this.#match(step.type, condition);
    if (latest) return stepOf(step, 'match', latest.id, latest);
    this.#creating.set(query, step);
    return step;
  }

  async #update(entry: WriteEntry, { type, id, condition, resource }: UpdateRequest): Promise<Step> {
    if (!condition) return { ...this.#claim(entry, id), next: resource };
    const latest = await this.#match(type, condition);
    if (latest && resource.id !== undefined && resource.id !== latest.id) {
      throw invalid(`The condition matches ${identityOf(latest)}, but the body has another id`, `${type}.id`);
    }
    if (latest) return { ...this.#claim(entry, latest.id, latest), next: resource };

    const query = describe(type, condition);
    if (this.#creating.has(query)) throw writtenTwice(query);
    const taken = resource.id === undefined ? undefined : await this.#read(type, resource.id);
    const step = {
      ...this.#claim(entry, resource.id ?? newId(this.#view.now), taken),
      next: resource,
      unmatched: true,
    };
    this.#creating.set(query, step);
    return step;
  }

  async #patch(entry: WriteEntry, request: PatchRequest): Promise<Step> {
    const { type, id, condition } = request;
    const step = condition ? await this.#claimMatch(entry, condition) : this.#claim(entry, id);
    if (!step) throw fhirError(404, 'not-found', `No ${type} matches the condition`);
    if (!step.latest) throw notFound(type, step.id);
    // A patch that fails, or a version that differs, would tell of the stored content: the guard speaks first.
    const stored = step.previous ?? (await readLastContent(this.#view.reader, step.latest));
    await this.#view.guard?.prepare?.([{ type, id: step.id, previous: stored }], currentIn(this.#view.reader));
    this.#view.guard?.checkWrite({ interaction: 'patch', type, previous: stored, next: stored });
    if (!step.previous) throw gone(type, step.id);
    checkIfMatch(step, request.ifMatch);
    const next = withoutVersion(await applyPatch(step.previous, request.patch));
    assertValid(next);
    return { ...step, next };
  }

  async #delete(entry: WriteEntry, { id, condition }: DeleteRequest): Promise<Step> {
    const step = condition ? await this.#claimMatch(entry, condition) : this.#claim(entry, id);
    return step?.previous ? step : stepOf(entry, 'none', id ?? '');
  }

  async #claimMatch(entry: WriteEntry, condition: Search): Promise<Step | undefined> {
    const latest = await this.#match(entry.request.type, condition);
    return latest && this.#claim(entry, latest.id, latest);
  }

  /** Makes the resource this entry's to write. */
  #claim(entry: WriteEntry, id: string, found?: VersionRow): Step {
    const { type } = entry.request;
    const identity = identityOf({ type, id });
    if (this.#written.has(identity)) throw writtenTwice(identity);
    this.#written.add(identity);
    return stepOf(entry, 'write', id, found ?? this.#named.get(identity));
  }

  async #read(type: string, id: string): Promise<VersionRow | undefined> {
    const latest = await readLatest(this.#view.reader, type, id);
    this.#spend(latest?.json?.length ?? 0);
    return latest;
  }

  async #match(type: string, condition: Search): Promise<VersionRow | undefined> {
    const match = await this.conditions.findOne(type, condition);
    if (!match) return undefined;
    if (match.versionId === undefined) throw writtenTwice(`the match of ${describe(type, condition)}`);
    const latest = await this.#read(type, match.id);
    if (String(latest?.version) !== match.versionId) throw overtaken();
    return latest;
  }
}

function writtenTwice(what: string): Error {
  return fhirError(400, 'duplicate', `Another entry also writes ${what}. A transaction may write a resource only once`);
}
