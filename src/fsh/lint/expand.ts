import { parse } from '../syntax/parser.ts';
import { type Entity, isRule, pathToken, type Statement } from '../syntax/tree.ts';
import { argumentsOf, parametersOf, substitute } from './templates.ts';

/** A rule as it applies to a definition, once RuleSets are inserted and indentation is read. */
export interface Rule {
  readonly statement: Statement;
  /** The definition's own statement that brought it: itself, or an insert. */
  readonly origin: Statement;
  /** The whole element path; empty for the definition itself. */
  readonly path: string;
  /** The path that indentation or an insert puts before its own. */
  readonly context: string;
  /** Whether it was made from a template, and so stands in no file. */
  readonly generated: boolean;
}

export interface Expansion {
  readonly rules: Rule[];
  /** Inserts that could not be made. Then nobody can say what the definition lacks. */
  readonly faults: { origin: Statement; message: string; generated: boolean; failed: Statement }[];
}

/** RuleSets that insert each other can multiply without end. */
const MOST_RULES = 20_000;
const MOST_DEPTH = 64;
const MOST_CHARACTERS = 1_000_000;

type FindRuleSet = (name: string, withParameters: boolean) => Entity | undefined;

export class Expander {
  readonly #find: FindRuleSet;
  readonly #filled = new Map<string, Entity | string>();

  constructor(find: FindRuleSet) {
    this.#find = find;
  }

  expand(entity: Entity): Expansion {
    const expansion: Expansion = { rules: [], faults: [] };
    let steps = 0;
    const walk = (body: Entity, base: string, via: Statement | undefined, open: Entity[], generated: boolean) => {
      const contexts = [base];
      for (const statement of body.statements) {
        if (!isRule(statement) || statement.kind === 'invalid') continue;
        const origin = via ?? statement;
        const depth = Math.min(statement.indent >> 1, contexts.length - 1);
        const context = contexts[depth] as string;
        const paths = ownPaths(statement);
        contexts[depth + 1] = joinPath(context, paths.at(-1) as string);
        contexts.length = depth + 2;
        if (statement.kind !== 'insert' && statement.kind !== 'codeInsert') {
          if (via) steps++;
          for (const own of paths) {
            expansion.rules.push({ statement, origin, path: joinPath(context, own), context, generated });
          }
          continue;
        }
        if (steps > MOST_RULES) continue;
        steps++;
        const inserted = this.resolve(statement);
        const fail = (message: string) => expansion.faults.push({ origin, message, generated, failed: statement });
        if (typeof inserted === 'string') fail(inserted);
        else if (open.includes(inserted) || open.length > MOST_DEPTH)
          fail(`The RuleSet ${inserted.name} inserts itself.`);
        else {
          const filled = statement.tokens.at(-1)?.kind === 'arguments';
          walk(inserted, contexts[depth + 1] as string, origin, [...open, inserted], filled);
        }
      }
    };
    walk(entity, '', undefined, [entity], false);
    return expansion;
  }

  /** The RuleSet that an insert rule stands for, or why there is none. */
  resolve({ tokens }: Statement): Entity | string {
    const name = tokens.find(({ kind }) => kind === 'ruleSetName')?.text ?? '';
    const values = argumentsOf(tokens.at(-1)).map(({ value }) => value);
    const ruleSet = this.#find(name, values.length > 0) ?? this.#find(name, values.length === 0);
    if (!ruleSet) return `There is no RuleSet ${name}.`;
    const wanted = parametersOf(ruleSet).length;
    if (wanted !== values.length) {
      const advice = values.length > wanted && wanted > 0 ? ' Write a comma within one as \\, or put it in [[ ]].' : '';
      return `The RuleSet ${name} takes ${wanted} argument${wanted === 1 ? '' : 's'}, not ${values.length}.${advice}`;
    }
    if (wanted === 0) return ruleSet;
    const key = JSON.stringify([name, values]);
    if (key.length > MOST_CHARACTERS) return `The arguments of the RuleSet ${name} grow without end.`;
    const filled = this.#filled.get(key) ?? fill(ruleSet, values);
    this.#filled.set(key, filled);
    return filled;
  }
}

function fill(template: Entity, values: readonly string[]): Entity | string {
  const { entities, problems } = parse(substitute(template, values));
  if (problems[0]) return `With these arguments the RuleSet ${template.name} is not FSH. ${problems[0].message}`;
  return entities[0] as Entity;
}

/** A flag rule may have several paths. Concepts count as paths, since rules nest below them too. */
function ownPaths(statement: Statement): string[] {
  const { kind, tokens } = statement;
  if (kind === 'flag')
    return tokens.filter((_, at) => at === 1 || tokens[at - 1]?.kind === 'and').map(({ text }) => text);
  const path = pathToken(statement);
  if (path) return [path.text];
  const codes = tokens.slice(kind === 'includeConcept' && tokens[1]?.kind === 'include' ? 2 : 1);
  const end = codes.findIndex((token) => token.kind !== 'code');
  return [(end < 0 ? codes : codes.slice(0, end)).map(({ text }) => text).join('.')];
}

function joinPath(context: string, path: string): string {
  return context === '' || (context === '.' && path !== '') ? path : path === '' ? context : `${context}.${path}`;
}
