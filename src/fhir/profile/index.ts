/** Validates resources beyond their structure: against R4's other rules, extension definitions and profiles. */
import { setImmediate } from 'node:timers/promises';
import { isResourceType } from '../definitions.ts';
import { FhirError, type Issue } from '../outcome.ts';
import { isResource, type Json, type Resource } from '../resource.ts';
import { createRunner } from '../subprocess/runner.ts';
import type { Canonicals } from '../terminology/canonicals.ts';
import { type Result, routeOf } from '../validate/expression/evaluate.ts';
import { Node } from '../validate/node.ts';
import { findFaults } from '../validate/validate.ts';
import { libraryOf } from './library.ts';
import { Report } from './report.ts';
import { answerKey, type Expression, Run } from './run.ts';
import { type Demands, Walk } from './walk.ts';

interface Options extends Demands {
  definitions: Canonicals;
}

/** After this many expressions have been stopped, the rest are not tried. */
const MOST_FAILURES = 3;

const askOfCore = createRunner({ subject: 'Checking the invariants', seconds: 30 });
const askOfGuide = createRunner({ subject: 'its expression', seconds: 3 });

/** Everything that `$validate` reports. */
export async function validateResource(resource: Json, options: Omit<Options, 'isEnforced'>): Promise<Issue[]> {
  const faults = findFaults(resource);
  if (!isResource(resource) || !isResourceType(resource.resourceType)) return faults;
  const issues = await findIssues(resource, options);
  return faults.length === 0 ? issues : [...faults, ...issues];
}

/** The errors that refuse a write. The structure is not checked here, since a fault of it has another status. */
export function findProfileErrors(
  resource: Resource,
  options: Options & Required<Pick<Demands, 'isEnforced'>>,
): Promise<Issue[]> {
  return findIssues(resource, options);
}

/** Why a StructureDefinition cannot be compiled, if it cannot. */
export function profileFault(definition: Resource, definitions: Canonicals): string | undefined {
  const profile = libraryOf(definitions).compile(definition);
  return 'missing' in profile ? profile.missing : undefined;
}

/**
 * If some expressions had to be left to another process, the resource is walked again with their results. A write is
 * walked without advice, and again with it only if it is refused: a message names the profile with the fewest findings.
 */
async function findIssues(resource: Resource, options: Options): Promise<Issue[]> {
  const library = libraryOf(options.definitions);
  let wantsAdvice = !options.isEnforced;
  let answers: Map<string, Result> | undefined;
  const stopped: Issue[] = [];
  for (let round = 1; ; ) {
    const root = Node.of(resource);
    const run = new Run(library, root, answers, wantsAdvice);
    const report = new Report(!options.isEnforced);
    const walk = new Walk(root, run, options, report);
    while (!walk.advance()) await setImmediate();
    if (run.deferred && round++ < 3) {
      answers ??= new Map();
      stopped.push(...(await answerDeferred(resource, run.deferred, answers)));
    } else if (!wantsAdvice && report.hasErrors) wantsAdvice = true;
    else return stopped.concat(report.issues());
  }
}

/** A guide's expression that passes a limit is undecided. One of R4's is an error, since the resource is the cause. */
async function answerDeferred(
  resource: Resource,
  deferred: ReadonlyMap<Expression, Set<Node>>,
  answers: Map<string, Result>,
): Promise<Issue[]> {
  const stopped: Issue[] = [];
  let failures = 0;
  for (const [expression, nodes] of deferred) {
    const question = { expression: expression.text, routes: [...nodes].map(routeOf) };
    let results: Result[] | undefined;
    let missing = 'other expressions have used up the time';
    try {
      const ask = expression.isCore ? askOfCore : askOfGuide;
      if (stopped.length === 0 && failures < MOST_FAILURES)
        results = (await ask('invariant', resource, question)) as Result[];
    } catch (error) {
      if (!(error instanceof FhirError)) throw error;
      failures++;
      missing = error.message;
      if (expression.isCore) stopped.push(...error.issues);
    }
    for (const [at, node] of [...nodes].entries()) {
      answers.set(answerKey(expression, node), results ? (results[at] ?? null) : { missing });
    }
  }
  return stopped;
}
