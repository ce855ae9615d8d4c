/**
 * The FHIRPath of a custom search parameter, resolved to paths. It accepts only what it can follow exactly, so such an
 * expression needs no interpreter, and can neither fail nor run long on any resource.
 */
import { elementsOf, isPrimitiveType, isResourceType, propertiesOf } from '../definitions.ts';
import { quoted } from '../outcome.ts';
import type { Json } from '../resource.ts';
import { nodesAt } from './field.ts';
import { Fault } from './parse-value.ts';
import { childPaths, describePath, type Path, refine, rootPath } from './path.ts';

/** What a part of the expression makes of the paths before it. */
type Move = (paths: Path[]) => Path[];
/** A condition of `where()`, for elements of one type. */
type Condition = (type: string) => (node: Json) => boolean;

const TOKEN = /'(?:[^'\\]|\\.)*'|"[^"]*"|`\w+`|\w+|!=|\S/g;
const MAX_LENGTH = 10_000;
const MAX_DEPTH = 20;
const MAX_PATHS = 500;
const FORMS = "element names, |, extension('url'), where(), ofType(), as, first() and [0]";

function children(path: Path, name: string): Path[] {
  const last = path.steps.at(-1);
  // JSON keeps a primitive's extensions under its name with an underscore.
  if (last && isPrimitiveType(path.type)) {
    if (name === 'value') return [path];
    return childPaths({ ...refine(path, { key: `_${last.key}` }), type: 'Element' }, name);
  }
  const property = propertiesOf(path.type).get(name);
  if (!property?.element.choice) return childPaths(path, name);
  return childPaths(path, property.element.name).filter(({ type }) => type === property.type);
}

const child =
  (name: string): Move =>
  (paths) =>
    paths.flatMap((path) => children(path, name));

const ofType =
  (name: string): Move =>
  (paths) =>
    paths.filter(({ type }) => type.toLowerCase() === name.toLowerCase());

const where =
  (text: string, condition: Condition): Move =>
  (paths) =>
    paths.map((path) => {
      const last = path.steps.at(-1);
      if (!last || last.first) throw new Fault('where() must directly follow an element');
      const [earlier, holds] = [last.test, condition(path.type)];
      const both = earlier ? (node: Json) => earlier.holds(node) && holds(node) : holds;
      return refine(path, { test: { text: (earlier?.text ?? '') + text, holds: both } });
    });

const first: Move = (paths) => {
  const [path, another] = paths;
  if (another || path?.steps.some(({ repeats, test }, at) => test || (repeats && at < path.steps.length - 1))) {
    throw new Fault('first() and [0] work only on one whole list');
  }
  return path ? [refine(path, { first: true })] : [];
};

const testOf =
  (move: Move, passes: (nodes: Json[]) => boolean): Condition =>
  (type) => {
    const paths = move([rootPath(type)]);
    if (paths.length === 0) throw new Fault(`a condition of where() names no element of ${type}`);
    const read = nodesAt(paths);
    return (node) => passes(read(node));
  };

const equals =
  (move: Move, value: Json): Condition =>
  (type) => {
    const holds = testOf(move, (nodes) => nodes.length === 1 && nodes[0] === value)(type);
    const [path, another] = move([rootPath(type)]);
    const [step, further] = path?.steps ?? [];
    if (!step || another || further || step.test || step.where) return holds;
    // Most conditions compare one key, such as an extension's `url`, and are asked of every item of every write.
    const { key } = step;
    return (node) => {
      const found = (node as Record<string, Json | undefined> | null)?.[key];
      return Array.isArray(found) ? holds(node) : found === value;
    };
  };

class Parser {
  readonly #tokens: string[];
  #at = 0;
  #depth = 0;

  constructor(expression: string) {
    this.#tokens = expression.match(TOKEN) ?? [];
  }

  whole(): Move {
    const move = this.#union();
    if (this.#at < this.#tokens.length) throw this.#unexpected();
    return move;
  }

  #unexpected(): Fault {
    const token = this.#tokens[this.#at];
    const place = token === undefined ? 'ends too soon' : `cannot be followed at ${quoted(token)}`;
    return new Fault(`its expression ${place}; it may use ${FORMS}`);
  }

  /** Takes these tokens, if they all come next. */
  #take(...tokens: string[]): boolean {
    const found = tokens.every((token, at) => this.#tokens[this.#at + at] === token);
    if (found) this.#at += tokens.length;
    return found;
  }

  #closed<Result>(result: Result): Result {
    if (!this.#take(')')) throw this.#unexpected();
    return result;
  }

  #match(pattern: RegExp): string {
    const found = pattern.exec(this.#tokens[this.#at] ?? '')?.[1];
    if (found === undefined) throw this.#unexpected();
    this.#at++;
    return found;
  }

  #name(): string {
    if (this.#tokens[this.#at + 1] === '(') throw this.#unexpected();
    return this.#match(/^`?([A-Za-z]\w*)`?$/);
  }

  #typeName(): string {
    this.#take('FHIR', '.');
    return this.#name();
  }

  #string(): string {
    return this.#match(/^['"](.*)['"]$/s).replace(/\\(['"\\/])/g, '$1');
  }

  #union(): Move {
    const branches = [this.#chain()];
    while (this.#take('|')) branches.push(this.#chain());
    return (paths) => branches.flatMap((branch) => branch(paths));
  }

  #chain(): Move {
    if (++this.#depth > MAX_DEPTH) throw new Fault('its expression is nested too deeply');
    const moves = [this.#take('(') ? this.#closed(this.#union()) : this.#start()];
    for (let move = this.#next(); move; move = this.#next()) moves.push(move);
    this.#depth--;
    return (paths) =>
      moves.reduce((from, move) => {
        const reached = move(from);
        if (reached.length > MAX_PATHS) throw new Fault('its expression names too many elements');
        return reached;
      }, paths);
  }

  #start(): Move {
    const name = this.#tokens[this.#at] ?? '';
    const isAny = name === 'Resource' || name === 'DomainResource';
    if (!isAny && !isResourceType(name)) return this.#step();
    this.#at++;
    return (paths) => paths.filter(({ type }) => isAny || type === name);
  }

  #next(): Move | undefined {
    if (this.#take('[', '0', ']')) return first;
    if (this.#take('as')) return ofType(this.#typeName());
    return this.#tokens[this.#at + 1] !== 'exists' && this.#take('.') ? this.#step() : undefined;
  }

  #step(): Move {
    if (this.#take('first', '(', ')')) return first;
    if (this.#take('ofType', '(') || this.#take('as', '(')) return ofType(this.#closed(this.#typeName()));
    if (this.#take('where', '(', 'resolve', '(', ')', 'is')) {
      const target = this.#closed(this.#typeName());
      return (paths) => paths.map((path) => ({ ...path, target }));
    }
    if (this.#take('extension', '(')) {
      const url = this.#closed(this.#string());
      const named = where(`url = '${url}'`, equals(child('url'), url));
      return (paths) => named(child('extension')(paths));
    }
    if (!this.#take('where', '(')) return child(this.#name());
    const start = this.#at;
    const condition = this.#joined('or', () => this.#joined('and', () => this.#comparison()));
    return this.#closed(where(this.#tokens.slice(start, this.#at).join(' '), condition));
  }

  #joined(word: 'and' | 'or', part: () => Condition): Condition {
    const only = part();
    const parts = [only];
    while (this.#take(word)) parts.push(part());
    if (parts.length === 1) return only;
    return (type) => {
      const tests = parts.map((each) => each(type));
      return (node) => tests[word === 'and' ? 'every' : 'some']((test) => test(node));
    };
  }

  #comparison(): Condition {
    const move = this.#chain();
    if (this.#take('.', 'exists', '(', ')')) return testOf(move, (nodes) => nodes.length > 0);
    const operator = this.#match(/^(!?=)$/);
    const value = this.#take('true') || (this.#take('false') ? false : this.#string());
    if (operator === '=') return equals(move, value);
    return testOf(move, (nodes) => nodes.length > 1 || (nodes.length === 1 && nodes[0] !== value));
  }
}

/** Gives the paths of the expression for a resource type. An Extension stands for its value. Throws a Fault. */
export function parseExpression(expression: string): (type: string) => Path[] {
  if (expression.length > MAX_LENGTH) throw new Fault(`its expression has more than ${MAX_LENGTH} characters`);
  const move = new Parser(expression).whole();
  return (type) => {
    const paths = move([rootPath(type)]).flatMap((path) =>
      path.type === 'Extension' ? children(path, 'value') : path,
    );
    return [...new Map(paths.map((path) => [`${describePath(path)} ${path.target}`, path])).values()];
  };
}

/** The resource types that a SearchParameter's `base` stands for. */
export const isOfBase = (type: string, base: string): boolean =>
  base === type ||
  base === 'Resource' ||
  (base === 'DomainResource' && elementsOf(type).some(({ name }) => name === 'text'));
