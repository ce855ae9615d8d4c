/** Visits the elements of a resource with the rules of base R4, and each resource with the profiles that it claims. */
import { isA, type Node } from '../validate/node.ts';
import { checkEntriesAhead } from './entries.ts';
import { checkExtension, definitionOf } from './extensions.ts';
import { isIdle, type Planner, type Plans, plansOf } from './plans.ts';
import type { Report } from './report.ts';
import type { Profile, Run, Unusable } from './run.ts';
import type { StructureDefinition } from './structure.ts';

export interface Demands {
  /** Profiles that the outermost resource must meet. */
  profiles?: readonly string[];
  /** Profiles that every resource of a type must meet when it is written. */
  required?: (type: string) => readonly string[];
  /** Given for a write, which is checked only against these definitions, and not against R4's rules in prose. */
  isEnforced?: (definition: StructureDefinition) => boolean;
}

const ELEMENTS_A_TURN = 5000;

function checkProfile(node: Node, at: Node, profile: Profile | Unusable, run: Run): void {
  if ('missing' in profile) run.error(at, 'not-supported', `cannot be checked: ${profile.missing}`);
  else if (isA(node.type, profile.type)) run.keep(run.against(node, profile));
  else
    run.error(
      at,
      'invalid',
      `asks for a profile of ${profile.type}, but the resource is of type ${node.type}`,
      profile.label,
    );
}

/** Whether a resource is what a request would write: the outermost one, or an entry of a transaction or batch. */
function isWritten({ parent }: Node): boolean {
  const bundle = parent?.type === 'Bundle.entry' ? parent.parent : undefined;
  return (
    !parent || (bundle !== undefined && !bundle.parent && /^(?:transaction|batch)$/.test(bundle.text('type') ?? ''))
  );
}

function demandedOf(node: Node, { profiles = [], required }: Demands): string[] {
  return [...(node.parent ? [] : profiles), ...(required && isWritten(node) ? required(node.type) : [])];
}

const claimsOf = (node: Node): readonly Node[] => node.named('meta')[0]?.named('profile') ?? [];

/** The profiles that `checkProfiles` will use. */
function usableProfiles(node: Node, run: Run, demands: Demands): Profile[] {
  const { isEnforced = () => true } = demands;
  const claimed = claimsOf(node).map(({ value }) => run.library.profile(String(value)));
  return [
    ...demandedOf(node, demands).map((canonical) => run.library.profile(canonical)),
    ...claimed.filter(({ definition }) => definition && isEnforced(definition)),
  ].flatMap((profile) => ('missing' in profile ? [] : profile));
}

/** Checks a resource against its profiles, and says whether it had any. */
function checkProfiles(node: Node, run: Run, demands: Demands): boolean {
  const { isEnforced } = demands;
  const demanded = demandedOf(node, demands);
  for (const canonical of demanded) checkProfile(node, node, run.library.profile(canonical), run);
  let hasProfile = demanded.length > 0;
  for (const claim of claimsOf(node)) {
    if (typeof claim.value !== 'string') continue;
    const profile = run.library.profile(claim.value);
    if (!('missing' in profile) || profile.definition) {
      if (isEnforced && !(profile.definition && isEnforced(profile.definition))) continue;
      hasProfile = true;
      checkProfile(node, claim, profile, run);
    } else run.warn(claim, 'not-found', `was not checked: ${profile.missing}`);
  }
  return hasProfile;
}

/** A resource that is being visited. */
interface Open {
  resource: Node;
  /** The height of the stack at which it is done. */
  height: number;
  plans: Plans;
  outer: Open | undefined;
}

export class Walk {
  readonly #run: Run;
  readonly #demands: Demands;
  readonly #report: Report;
  /** The elements still to visit, and beside them their planners. A resource has none. */
  readonly #nodes: Node[];
  readonly #planners: (Planner | undefined)[] = [undefined];
  #open: Open | undefined;
  /** The last Bundle that was reached, and the turns in which its entries are checked before it. */
  #ahead: { bundle: Node; turns: Iterator<void> } | undefined;

  constructor(root: Node, run: Run, demands: Demands, report: Report) {
    this.#run = run;
    this.#demands = demands;
    this.#report = report;
    this.#nodes = [root];
  }

  /** Visits a few thousand elements, so that other requests can run in between, and says whether that was all. */
  advance(): boolean {
    const run = this.#run;
    const nodes = this.#nodes;
    for (let count = 0; count < ELEMENTS_A_TURN; count++) {
      const node = nodes.pop();
      if (!node || this.#report.isFull) return true;
      if (node.type === 'Bundle' && !this.#checkAhead(node)) {
        nodes.push(node);
        return false;
      }
      const planner = this.#planners.pop() ?? this.#enter(node).ofResource;
      const { checks, children } = planner(node.layout());
      if (this.#open?.plans.scope === 'extensions' && node.type === 'Extension') this.#checkIfEnforced(node);
      for (const check of checks) check(node, run);
      for (let next = run.postponed.pop(); next; next = run.postponed.pop()) run.keep(run.against(...next));
      if (run.findings.length > 0) {
        this.#report.add(run.findings);
        run.findings = [];
      }
      for (const { at, slot, planner } of children) {
        if (!isIdle(node.object?.[slot.key], slot, planner)) this.#push(node.group(at), planner);
      }
      while (this.#open?.height === nodes.length) {
        this.#open.resource.release();
        this.#open = this.#open.outer;
      }
    }
    return false;
  }

  /** Takes one turn at a Bundle's entries, and says whether that was all. */
  #checkAhead(bundle: Node): boolean {
    if (this.#ahead?.bundle !== bundle) {
      const profiles = usableProfiles(bundle, this.#run, this.#demands);
      this.#ahead = { bundle, turns: checkEntriesAhead(bundle, profiles, this.#run) };
    }
    return this.#ahead.turns.next().done === true;
  }

  /** Checks a resource against its profiles, and gives the plans for its elements. */
  #enter(resource: Node): Plans {
    const hasProfile = checkProfiles(resource, this.#run, this.#demands);
    const scope = this.#demands.isEnforced ? (hasProfile ? 'errors' : 'extensions') : 'all';
    const plans = plansOf(this.#run.library, scope);
    this.#open = { resource, height: this.#nodes.length, plans, outer: this.#open };
    return plans;
  }

  #checkIfEnforced(extension: Node): void {
    const definition = definitionOf(extension, this.#run)?.definition;
    if (definition && this.#demands.isEnforced?.(definition)) checkExtension(extension, this.#run);
  }

  /** Last first, so that they come off the stack in order. */
  #push(group: readonly Node[], planner: Planner | undefined): void {
    for (let index = group.length - 1; index >= 0; index--) {
      this.#nodes.push(group[index] as Node);
      this.#planners.push(planner);
    }
  }
}
