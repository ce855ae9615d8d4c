import { FormatError, format } from '../format/format.ts';
import type { FormatRequest } from '../format/options.ts';
import { endOf } from '../syntax/tokens.ts';
import { applyEdits, type SyntaxCode, type TextEdit } from '../syntax/tree.ts';
import { chosenLevels, needsDefinitions, RULES, type RuleId, type RuleSettings } from './catalog.ts';
import type { Context } from './check.ts';
import { checkDefinition } from './checks/definitions.ts';
import { checkMisreadings } from './checks/misreadings.ts';
import { checkAgainstModel, checkMustSupport } from './checks/model.ts';
import { checkNames } from './checks/names.ts';
import { checkRules } from './checks/rules.ts';
import { checkTerminology } from './checks/terminology.ts';
import { exemptionsOf } from './exemptions.ts';
import { type Finding, type Fix, placeOf } from './finding.ts';
import { type ParsedFile, Project, parseFile, type SourceFile } from './project.ts';

export interface LintOptions extends RuleSettings {
  /** For `formatter/needs-formatting`. */
  readonly format?: FormatRequest;
}

const CHECKS = [checkDefinition, checkNames, checkRules, checkMustSupport, checkTerminology, checkMisreadings];

const SYNTAX_RULES: Record<SyntaxCode, RuleId> = {
  syntax: 'parse-error',
  keyword: 'correctness/invalid-keyword',
  parent: 'blocking/required-parent',
  alias: 'correctness/malformed-alias',
  strength: 'blocking/binding-strength-present',
  'trailing-text': 'suspicious/trailing-text',
};

/** Lints one text, or files that together are one project. */
export function lint(sources: string | readonly SourceFile[], options: LintOptions = {}): Finding[] {
  const files = (typeof sources === 'string' ? [{ path: 'input.fsh', text: sources }] : sources).map(parseFile);
  const project = new Project(files);
  return files.flatMap(linterFor(project, options));
}

/** Lints files of `project`, one at a time. `onFault` hears of every fault, even one that is exempt or turned off. */
export function linterFor(
  project: Project,
  options: LintOptions,
  onFault?: (offset: number) => void,
): (file: ParsedFile) => Finding[] {
  const levels = chosenLevels(options);
  const levelOf = (ruleId: RuleId) => levels.get(ruleId) ?? RULES[ruleId].level;
  const isOn = (ruleId: RuleId) => levelOf(ruleId) !== 'off';
  const checks = needsDefinitions(options) ? [...CHECKS, checkAgainstModel] : CHECKS;
  return (file) => {
    const findings = new Map<string, Finding>();
    const isExempt = exemptionsOf(file);
    // Past a syntax error, what looks like a rule may be the inside of a string.
    const doubtfulFrom =
      file.document.problems.find(({ repair, fix }) => !repair && !fix?.safe)?.start ?? Number.POSITIVE_INFINITY;
    const report: Context['report'] = (ruleId, where, message, details = {}) => {
      onFault?.(where.start);
      const level = levelOf(ruleId);
      if (level === 'off') return;
      const place = placeOf(file.path, file.lines, 'end' in where ? where : { start: where.start, end: endOf(where) });
      if (isExempt(ruleId, place.line)) return;
      const severity = levels.has(ruleId) ? level : (details.severity ?? level);
      const fix = details.fix && place.start > doubtfulFrom ? { ...details.fix, safe: false } : details.fix;
      findings.set(`${place.start} ${ruleId} ${message}`, { ...place, ruleId, severity, message, fix });
    };
    for (const { code, message, repair, fix: advised, ...span } of file.document.problems) {
      // Turning a rule off does not make the text FSH.
      const ruleId = levelOf(SYNTAX_RULES[code]) === 'off' ? 'parse-error' : SYNTAX_RULES[code];
      const fix = repair ? { description: 'Repair the white space', safe: true, edits: repair } : advised;
      report(ruleId, span, message, { severity: 'error', fix });
    }
    const context = { project, file, report, isOn };
    for (const entity of file.document.entities) {
      if (entity.statements[0]?.kind === 'header') for (const check of checks) check(entity, context);
    }
    if (isOn('formatter/needs-formatting')) checkFormatting(context, options.format);
    return [...findings.values()].sort((a, b) => a.start - b.start);
  };
}

function checkFormatting({ file, report }: Context, request: FormatRequest | undefined): void {
  const { text } = file.document;
  try {
    const edit = editBetween(text, format(text, request));
    const fix = { description: 'Format the file', safe: true, edits: edit ? [edit] : [] };
    if (edit)
      report('formatter/needs-formatting', { start: edit.start, end: edit.start }, 'The file is not formatted.', {
        fix,
      });
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
  }
}

/** The one edit, as short as can be, that turns `before` into `after`. It splits no CRLF. */
export function editBetween(before: string, after: string): TextEdit | undefined {
  if (before === after) return undefined;
  let start = 0;
  while (before[start] === after[start]) start++;
  if (before[start - 1] === '\r') start--;
  let tail = 0;
  const most = Math.min(before.length, after.length) - start;
  while (tail < most && before.at(-1 - tail) === after.at(-1 - tail)) tail++;
  if (tail > 0 && before.at(-1 - tail) === '\r') tail--;
  return { start, end: before.length - tail, text: after.slice(start, after.length - tail) };
}

/** Applies the fixes, but for those that touch an earlier one. Lint again to get those. */
export function applyFixes(text: string, fixes: readonly Fix[]): { text: string; applied: number } {
  const edits: TextEdit[] = [];
  let [reached, applied] = [-1, 0];
  for (const fix of fixes.toSorted((a, b) => (a.edits[0]?.start ?? 0) - (b.edits[0]?.start ?? 0))) {
    if ((fix.edits[0]?.start ?? -1) <= reached) continue;
    for (const edit of fix.edits) edits.push(edit);
    reached = fix.edits.at(-1)?.end ?? reached;
    applied++;
  }
  return { text: applyEdits(text, edits), applied };
}
