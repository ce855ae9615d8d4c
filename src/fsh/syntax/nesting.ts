import { problemAt } from './explain.ts';
import { indentOf } from './tokens.ts';
import { type Entity, isRule, pathToken, type Statement, type SyntaxProblem } from './tree.ts';

/** Checks the indentation of a definition's rules, and reads other indents as levels where they have one reading. */
export function checkNesting(entity: Entity, problems: SyntaxProblem[]): void {
  if (!entity.statements.some(({ indent }) => indent > 0)) return;
  const rules = entity.statements.filter(isRule);
  if (!nestsWell(rules.map((rule) => rule.indent))) renest(entity, rules, problems);
  // An argument may bring rules of its own, so a template is judged only once it is inserted.
  if (entity.isTemplate) return;
  let previous = -2;
  let top: Statement | undefined;
  for (const rule of rules) {
    if (rule.indent === 0) top = rule;
    const fault = rule.indent === 0 ? undefined : (depthFault(rule.indent, previous) ?? contextFault(rule, top));
    if (fault) problems.push(problemAt(rule.tokens[0], fault));
    previous = rule.indent;
  }
}

function depthFault(indent: number, previous: number): string | undefined {
  if (previous < 0 && indent > 0) return 'The first rule of a definition cannot be indented.';
  if (indent % 2 === 1) return 'Indent rules by two spaces for each level; a tab counts as one space.';
  return indent > previous + 2 ? 'This rule is more than one level (two spaces) deeper than the one above.' : undefined;
}

function contextFault(rule: Statement, top: Statement | undefined): string | undefined {
  if (rule.kind === 'includeConcept' || rule.kind === 'includeCodes') return 'A value set rule cannot be indented.';
  if (pathToken(rule)?.text === '.') return 'A rule on the path "." cannot be indented.';
  if (!top || top.kind === 'invalid' || top.kind === 'includeConcept') return undefined;
  if (pathToken(top) || top.tokens[1]?.kind === 'code') return undefined;
  return 'A rule cannot be indented below one that has no path.';
}

export function nestsWell(indents: readonly number[]): boolean {
  return indents.every((indent, at) => !depthFault(indent, at > 0 ? (indents[at - 1] as number) : -2));
}

/** A rule is one level below the one that it is clearly to the right of. Undefined if a rule could be at two levels. */
function levelsOf(widths: readonly number[]): number[] | undefined {
  // For each open level, the widths that its rules have had.
  const open = [[0]];
  const levels: number[] = [];
  for (const width of widths) {
    let level = open.findIndex((seen) => seen.includes(width));
    if (level < 0) {
      level = open.findLastIndex((seen) => Math.max(...seen) < width) + 1;
      const [outer = 0, parent = 0] = [level - 2, level - 1].map((at) => Math.max(...(open[at] ?? [0])));
      // A step that is wider than the one before it may stand for two levels.
      const isClear = width - parent === 2 || (width - parent === 4 && (level === 1 || parent - outer === 4));
      if (!isClear || (level < open.length && width !== level * 2)) return undefined;
      open[level] = [...(open[level] ?? []), width];
    } else if (level === open.length - 1 && width > (widths[levels.length - 1] ?? 0)) return undefined;
    open.length = level + 1;
    levels.push(level);
  }
  return levels;
}

/** Beside spaces a tab is as wide as their step, and beside steps of two it may also be four wide. */
function onlyReading(typed: readonly string[]): number[] | undefined {
  const byFours = typed.every((indent) => indent.replaceAll('\t', '').length % 4 === 0);
  const readings = (byFours ? [4] : [2, 4])
    .map((tab) => levelsOf(typed.map((indent) => indent.replaceAll('\t', ' '.repeat(tab)).length)))
    .filter((levels) => levels !== undefined);
  return readings.every((levels) => String(levels) === String(readings[0])) ? readings[0] : undefined;
}

function renest(entity: Entity, rules: readonly Statement[], problems: SyntaxProblem[]): void {
  const typed = rules.map((rule) => indentOf(rule.tokens[0]));
  const indents = typed.every((indent) => /^[ \t]*$/.test(indent)) && onlyReading(typed)?.map((level) => level * 2);
  if (!indents || !nestsWell(indents)) return;
  const first = rules.find((rule, at) => rule.indent !== indents[at]) as Statement;
  const repair = rules.flatMap((rule, at) => {
    const { start } = rule.tokens[0];
    const edit = { start: start - rule.indent, end: start, text: ' '.repeat(indents[at] ?? 0) };
    rule.indent = edit.text.length;
    return rule.indent > 0 ? [edit] : [];
  });
  entity.renested = true;
  problems.push({ ...problemAt(first.tokens[0], 'Rules nest by two spaces for each level.'), repair });
}
