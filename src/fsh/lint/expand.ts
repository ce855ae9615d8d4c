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
  /** The rule whose path that is. */
  readonly above: Rule | undefined;
  /** Whether it was made from a template, and so stands in no file. */
  readonly generated: boolean;
}

export interface Expansion {
  readonly rules: Rule[];
  /** Inserts that could not be made. Then nobody can say what the definition lacks. */
  readonly faults: { origin: Statement; message: string; generated: boolean; failed: Statement }[];
  /** False if an insert failed or a statement is not FSH. */
  isWhole: boolean;
}

/** RuleSets that insert each other can multiply without end. */
const MOST_RULES = 20_000;
const MOST_DEPTH = 64;
const MOST_CHARACTERS = 1_000_000;

type Level = Pick<Rule, 'context' | 'above'>;

type FindRuleSet = (name: string, withParameters: boolean) => Entity | undefined;

/** An expansion outlasts its project, as long as the names that it looked up stand for the same RuleSets. */
const expansions = new WeakMap<Entity, { expansion: Expansion; lookups: Map<string, Entity | undefined> }>();

export class Expander {
  readonly #find: FindRuleSet;
  readonly #filled = new Map<string, Entity | string>();

  constructor(find: FindRuleSet) {
    this.#find = find;
  }

  expand(entity: Entity): Expansion {
    const known = expansions.get(entity);
    const holds = ([key, found]: [string, Entity | undefined]) => this.#find(key.slice(1), key[0] === '(') === found;
    if (known && [...known.lookups].every(holds)) return known.expansion;
    const lookups = new Map<string, Entity | undefined>();
    const expansion = this.#expand(entity, (name, withParameters) => {
      const found = this.#find(name, withParameters);
      lookups.set((withParameters ? '(' : ' ') + name, found);
      return found;
    });
    expansions.set(entity, { expansion, lookups });
    return expansion;
  }

  #expand(entity: Entity, find: FindRuleSet): Expansion {
    const expansion: Expansion = { rules: [], faults: [], isWhole: true };
    let steps = 0;
    const walk = (body: Entity, base: Level, via: Statement | undefined, open: Entity[], generated: boolean) => {
      const levels = [base];
      let deepest = 0;
      let brokenAt = Infinity;
      for (const statement of body.statements) {
        expansion.isWhole &&= statement.kind !== 'invalid';
        // The rules below a broken one have no known path.
        if (!isRule(statement) || statement.indent > brokenAt) continue;
        brokenAt = statement.kind === 'invalid' ? statement.indent : Infinity;
        if (statement.kind === 'invalid') continue;
        const origin = via ?? statement;
        const depth = Math.min(statement.indent >> 1, deepest);
        const { context, above } = levels[depth] as Level;
        const inserts = statement.kind === 'insert' || statement.kind === 'codeInsert';
        // An insert's own path counts as a rule, as its soft indexes move on.
        const counts = !inserts || pathToken(statement) !== undefined;
        let rule = above;
        let last = '';
        for (last of ownPaths(statement)) {
          if (!counts) continue;
          rule = { statement, origin, path: joinPath(context, last), context, above, generated };
          expansion.rules.push(rule);
        }
        // A soft index moves on once, however many rules are below it.
        const level = {
          context: counts && !last.includes('[+]') ? (rule as Rule).path : joinPath(context, settled(last)),
          above: rule,
        };
        deepest = depth + 1;
        levels[deepest] = level;
        if (!inserts) {
          if (via) steps++;
          continue;
        }
        expansion.isWhole &&= steps <= MOST_RULES;
        if (steps > MOST_RULES) continue;
        steps++;
        const inserted = this.resolve(statement, find);
        if (typeof inserted === 'string' || open.includes(inserted) || open.length > MOST_DEPTH) {
          const message = typeof inserted === 'string' ? inserted : `The RuleSet ${inserted.name} inserts itself.`;
          expansion.faults.push({ origin, message, generated, failed: statement });
        } else {
          const filled = statement.tokens.at(-1)?.kind === 'arguments';
          walk(inserted, level, origin, [...open, inserted], filled);
        }
      }
    };
    walk(entity, { context: '', above: undefined }, undefined, [entity], false);
    expansion.isWhole &&= expansion.faults.length === 0;
    return expansion;
  }

  /** The RuleSet that an insert rule stands for, or why there is none. */
  resolve({ tokens }: Statement, find = this.#find): Entity | string {
    const name = tokens.find(({ kind }) => kind === 'ruleSetName')?.text ?? '';
    const values = argumentsOf(tokens.at(-1)).map(({ value }) => value);
    const ruleSet = find(name, values.length > 0) ?? find(name, values.length === 0);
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

/** Filled templates by their text. An edit in a file of RuleSets leaves most of them as they were. */
const parsed = new Map<string, Entity | string>();
const MOST_PARSED = 4000;

function fill(template: Entity, values: readonly string[]): Entity | string {
  const text = substitute(template, values);
  const known = parsed.get(text);
  if (known) return known;
  const { entities, problems } = parse(text);
  const fault = problems[0] && `With these arguments the RuleSet ${template.name} is not FSH. ${problems[0].message}`;
  const filled = fault ?? (entities[0] as Entity);
  if (parsed.size >= MOST_PARSED) parsed.clear();
  parsed.set(text, filled);
  return filled;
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

function settled(path: string): string {
  return path.replaceAll('[+]', '[=]');
}

function joinPath(context: string, path: string): string {
  return context === '' || (context === '.' && path !== '') ? path : path === '' ? context : `${context}.${path}`;
}
