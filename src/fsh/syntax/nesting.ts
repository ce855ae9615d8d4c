import { problemAt } from './explain.ts';
import { indentOf } from './tokens.ts';
import { type Entity, isRule, pathToken, type Statement, type SyntaxProblem } from './tree.ts';

/** Checks the indentation of a definition's rules, and reads consistent tabs or four spaces as levels. */
export function checkNesting(entity: Entity, problems: SyntaxProblem[]): void {
  const rules = entity.statements.filter(isRule);
  if (rules.every((rule) => rule.indent === 0)) return;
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

function nestsWell(indents: readonly number[]): boolean {
  return indents.every((indent, at) => !depthFault(indent, at > 0 ? (indents[at - 1] as number) : -2));
}

function renest(entity: Entity, rules: readonly Statement[], problems: SyntaxProblem[]): void {
  const typed = rules.map((rule) => indentOf(rule.tokens[0]));
  const step = typed.every((indent) => /^\t*$/.test(indent)) ? 1 : typed.every((indent) => /^ *$/.test(indent)) ? 4 : 0;
  if (step === 0 || typed.some((indent) => indent.length % step !== 0)) return;
  const indents = typed.map((indent) => (indent.length / step) * 2);
  const first = rules.find((rule) => rule.indent > 0);
  if (!first || !nestsWell(indents)) return;
  const repair = rules.flatMap((rule, at) => {
    const { start } = rule.tokens[0];
    const edit = { start: start - rule.indent, end: start, text: ' '.repeat(indents[at] ?? 0) };
    rule.indent = edit.text.length;
    return rule.indent > 0 ? [edit] : [];
  });
  entity.renested = true;
  const message = `Rules nest by two spaces, not by ${step === 1 ? 'tabs' : 'four'}.`;
  problems.push({ ...problemAt(first.tokens[0], message), repair });
}
