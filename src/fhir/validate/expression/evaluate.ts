/** Runs a compiled expression as a test, and says why when there is no answer. */
import type { Answer, Undecided } from '../../terminology/answer.ts';
import { Node } from '../node.ts';
import { declaredType, literalType, type Resolver } from '../resolve.ts';
import { DEFERRED, type Evaluate, type Item, Missing, type Scope, truthOf } from './values.ts';

/** Null is FHIRPath's empty result. */
export type Result = Answer | null;

/** One expression to evaluate in another process, on the elements that these steps lead to. */
export type Question = { expression: string; routes: [name: string, index: number][][] };

type Definitions = Pick<Scope, 'memberOf' | 'conformsTo'>;

/** A resource that is not at hand. The reference tells its type, and nothing else is known. */
class AbsentTarget extends Node {
  override layout(): never {
    throw absent();
  }
}

const absent = (): Missing => new Missing('the target of a reference is not at hand');

export class Evaluator implements Scope {
  context: Node;
  budget = 0;
  isTrusted = false;
  readonly memberOf: (item: Item, valueSet: string) => Answer;
  readonly conformsTo: (node: Node, profile: string) => Answer;
  readonly #resolver: Resolver;
  #gap: Undecided | undefined;

  constructor(root: Node, resolver: Resolver, definitions: Definitions) {
    this.context = root;
    this.memberOf = definitions.memberOf;
    this.conformsTo = definitions.conformsTo;
    this.#resolver = resolver;
  }

  resolve(reference: Node): Node {
    const target = this.#resolver.resolve(reference);
    if (target) return target;
    const type = literalType(reference.text('reference') ?? String(reference.value)) ?? declaredType(reference);
    if (!type) throw absent();
    this.#gap = absent();
    return new AbsentTarget(type, undefined);
  }

  /** Undefined if the expression must be evaluated in another process. */
  test(evaluate: Evaluate, node: Node, isTrusted: boolean): Result | undefined {
    // `conformsTo()` starts other evaluations within this one.
    const { context, isTrusted: wasTrusted } = this;
    const gap = this.#gap;
    this.context = node;
    this.isTrusted = isTrusted;
    this.#gap = undefined;
    try {
      const truth = truthOf(evaluate([node], this));
      return truth || (this.#gap ?? truth ?? null);
    } catch (error) {
      if (error === DEFERRED) return undefined;
      return error instanceof Missing ? error : { missing: (error as Error).message };
    } finally {
      this.context = context;
      this.isTrusted = wasTrusted;
      this.#gap = gap;
    }
  }
}

export function routeOf({ parent, slot, index }: Node): Question['routes'][number] {
  return parent && slot ? [...routeOf(parent), [slot.name, index]] : [];
}
