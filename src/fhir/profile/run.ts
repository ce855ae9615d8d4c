/** The state of one validation, and what compiled profiles are to it. */
import type { Issue } from '../outcome.ts';
import type { Answer } from '../terminology/answer.ts';
import type { Canonicals } from '../terminology/canonicals.ts';
import type { Terminology } from '../terminology/membership.ts';
import { Evaluator, type Result } from '../validate/expression/evaluate.ts';
import type { Evaluate, Item } from '../validate/expression/values.ts';
import type { Layout } from '../validate/layout.ts';
import { isA, Node } from '../validate/node.ts';
import { Resolver } from '../validate/resolve.ts';
import { membership } from './codes.ts';
import type { StructureDefinition } from './structure.ts';
import type { Tree } from './tree.ts';

export interface Finding {
  severity: Issue['severity'];
  code: string;
  node: Node;
  /** Follows the path, as in "is required". */
  message: string;
  /** The element and profile that have the rule. */
  source?: string;
  /** The way from `node` to an element that is absent, or to all the items of one. */
  step?: string;
  /** The findings of another element that led to this one. */
  causes?: readonly Finding[];
}

/** The code of a warning that something could not be decided. */
export const UNDECIDED = 'incomplete';

export interface Check {
  (node: Node, run: Run): void;
  /** Checks that find the same on every element with this layout, at less cost. */
  narrow?: (layout: Layout, wantsAdvice: boolean) => Check[];
  /** A text with which a primitive that has no extensions is sure to pass. */
  accepts?: string;
}

export interface Profile {
  definition: StructureDefinition;
  /** `url|version`. */
  label: string;
  /** The type that it constrains. */
  type: string;
  root: Tree;
  check: Check;
}

/** A profile that is not loaded, or that is and cannot be compiled. */
export interface Unusable {
  missing: string;
  definition?: StructureDefinition;
}

/** The compiled profiles of one set of definitions. */
export interface Library {
  canonicals: Canonicals;
  terminology: Terminology;
  /** With `part`, the profile is that one element of the definition. */
  profile(canonical: string, from?: StructureDefinition, part?: string): Profile | Unusable;
}

/** The key under which an extension notes the version of its definition that a profile names for it. */
export const PINNED = {};

export interface Expression {
  text: string;
  evaluate: Evaluate;
  /** Whether it is one of R4's own. */
  isCore: boolean;
}

/** Enough for any usual expression, and spent in some tens of milliseconds. */
const MOST_BUDGET = 1_000_000;
const BUDGET_EACH = 500;
const NOTHING: readonly Finding[] = [];

export const firstError = (findings: readonly Finding[]): Finding | undefined =>
  findings.find(({ severity }) => severity === 'error');

/** The innermost error behind a finding, as a clause. */
export function reasonOf(finding: Finding): string {
  const cause = finding.causes && firstError(finding.causes);
  return cause ? reasonOf(cause) : `${finding.node.path}${finding.step ?? ''} ${finding.message}`;
}

export class Run {
  readonly library: Library;
  readonly resolver = new Resolver();
  findings: Finding[] = [];
  /** Whether extensible bindings are checked. They can give a warning, but neither an error nor a doubt. */
  readonly wantsAdvice: boolean;
  /** The elements on which an expression is still to be evaluated, in another process. */
  deferred: Map<Expression, Set<Node>> | undefined;
  /** Targets that were too far along a chain of references to be checked on the stack. */
  readonly postponed: [Node, Profile][] = [];
  /** How many checks against a profile are under way. */
  depth = 0;
  /** How many matches against a profile have passed with something undecided. */
  doubts = 0;
  /** Why the last match against a profile failed. */
  miss: Finding | undefined;
  #selected: Map<Expression, Map<Node, ReadonlySet<Item> | undefined>> | undefined;
  readonly #evaluator: Evaluator;
  readonly #answers: ReadonlyMap<string, Result> | undefined;

  /** `answers` are the results of another process, by expression and path. */
  constructor(library: Library, root: Node, answers: ReadonlyMap<string, Result> | undefined, wantsAdvice: boolean) {
    this.library = library;
    this.wantsAdvice = wantsAdvice;
    this.#answers = answers;
    this.#evaluator = new Evaluator(root, this.resolver, {
      memberOf(item, canonical) {
        const test = library.terminology.valueSet(canonical);
        return item instanceof Node ? membership(item, test) : test(undefined, String(item));
      },
      conformsTo: (node, canonical) => this.conforms(node, library.profile(canonical)),
    });
    this.#evaluator.budget = MOST_BUDGET;
  }

  error(node: Node, code: string, message: string, source?: string, step?: string): void {
    this.findings.push({ severity: 'error', code, node, message, source, step });
  }

  warn(node: Node, code: string, message: string, source?: string, step?: string): void {
    this.findings.push({ severity: 'warning', code, node, message, source, step });
  }

  keep(findings: readonly Finding[]): void {
    for (const finding of findings) this.findings.push(finding);
  }

  /** The findings of a check, which are not reported unless they are kept. */
  trial(node: Node, check: Check): readonly Finding[] {
    const outer = this.findings;
    const found: Finding[] = [];
    this.findings = found;
    this.depth++;
    try {
      check(node, this);
    } catch (error) {
      // Parts of a profile are compiled on first use, and definitions are not validated when they are loaded.
      this.error(node, 'exception', `cannot be checked against a malformed definition: ${(error as Error).message}`);
    }
    this.depth--;
    this.findings = outer;
    return found;
  }

  /** A trial that is made once for each element and profile. Within a cycle, the profile is taken to be met. */
  against(node: Node, profile: Pick<Profile, 'check'>): readonly Finding[] {
    const known = node.noted<readonly Finding[]>(profile);
    if (known) return known;
    node.note(profile, NOTHING);
    const found = this.trial(node, profile.check);
    if (found.length > 0) node.note(profile, found);
    return found;
  }

  conforms(node: Node, profile: Profile | Unusable): Answer {
    if ('missing' in profile) return profile;
    if (!isA(node.type, profile.type)) return false;
    if (this.isTooDeep) return { missing: 'the chain of references is too long' };
    return this.passes(this.against(node, profile));
  }

  passes(findings: readonly Finding[]): boolean {
    const error = firstError(findings);
    if (error) this.miss = error;
    else if (findings.some(({ code }) => code === UNDECIDED)) this.doubts++;
    return !error;
  }

  get isTooDeep(): boolean {
    return this.depth > 100;
  }

  /** What an expression gives from an element. Undefined if that cannot be told here. */
  select(expression: Expression, node: Node): ReadonlySet<Item> | undefined {
    this.#selected ??= new Map();
    const byNode = this.#selected.get(expression) ?? new Map<Node, ReadonlySet<Item> | undefined>();
    this.#selected.set(expression, byNode);
    if (!byNode.has(node)) {
      const evaluator = this.#evaluator;
      evaluator.budget = Math.max(evaluator.budget, 0) + BUDGET_EACH;
      const collect: Evaluate = (self, scope) => {
        byNode.set(node, new Set(expression.evaluate(self, scope)));
        return [];
      };
      byNode.set(node, undefined);
      evaluator.test(collect, node, false);
    }
    return byNode.get(node);
  }

  evaluate(expression: Expression, node: Node): Result {
    const evaluator = this.#evaluator;
    evaluator.budget = Math.min(Math.max(evaluator.budget, 0) + BUDGET_EACH, MOST_BUDGET);
    const before = evaluator.budget;
    const result = evaluator.test(expression.evaluate, node, expression.isCore);
    if (result !== undefined) return result;
    // A pattern that is too costly was never run, so it leaves the budget to the others.
    if (evaluator.budget < -MOST_BUDGET) evaluator.budget = before;
    const answer = this.#answers?.get(answerKey(expression, node));
    if (answer !== undefined) return answer;
    this.deferred ??= new Map();
    this.deferred.set(expression, (this.deferred.get(expression) ?? new Set<Node>()).add(node));
    return { missing: 'it depends on too many other costly expressions' };
  }
}

export const answerKey = ({ text }: Expression, node: Node): string => `${node.path} ${text}`;
