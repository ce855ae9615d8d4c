// RuleSets with parameters: their arguments, and the text that inserting one yields.
import { Scanner } from '../syntax/scanner.ts';
import type { Token } from '../syntax/tokens.ts';
import { type Entity, isRule } from '../syntax/tree.ts';

/** An argument in `[[ ]]`. A value that lands inside must not close it. */
const BRACKETED = /([,(]\s*\[\[.+?\]\](?=\s*[,)]))/s;

export interface Argument {
  readonly value: string;
  readonly bracketed: boolean;
}

export function argumentsOf(list: Token | undefined): Argument[] {
  if (list?.kind !== 'arguments') return [];
  const scan = new Scanner(list.text);
  const found: Argument[] = [];
  for (let start = 1, end = scan.argument(start); end > 0; start = end, end = scan.argument(start)) {
    const typed = list.text.slice(start, end - 1).trim();
    const bracketed = scan.bracketedArgument(start) === end;
    const value = bracketed
      ? typed.slice(2, -2).replace(/(\]\]\s*)\\([,)])/g, '$1$2')
      : typed.replace(/\\([,)])/g, '$1');
    found.push({ value, bracketed });
  }
  return found;
}

export function parametersOf(template: Entity): string[] {
  return argumentsOf(template.statements[0]?.tokens[2]).map(({ value }) => value);
}

/** The template as a plain RuleSet, with `values` in place of its parameters. */
export function substitute(template: Entity, values: readonly string[]): string {
  const parameters = parametersOf(template);
  const fill = (text: string, protect: (value: string) => string) =>
    text.replace(/\{([^{}]*)\}/g, (whole, name: string) => {
      const value = values[parameters.indexOf(name.trim())];
      return value === undefined ? whole : protect(value);
    });
  const escaped = (value: string) => value.replace(/\]\]([,)])/g, ']]\\$1');
  const rules = template.statements.filter(isRule).map(({ indent, tokens }) => {
    const rule = tokens.map(({ gap, text }, at) => (at > 0 && gap !== '' ? ` ${text}` : text)).join('');
    const parts = tokens.some(({ kind }) => kind === 'arguments') ? rule.split(BRACKETED) : [rule];
    return `${' '.repeat(indent)}${parts.map((part, at) => fill(part, at % 2 === 1 ? escaped : String)).join('')}\n`;
  });
  return `RuleSet: ${template.name}\n${rules.join('')}`;
}
