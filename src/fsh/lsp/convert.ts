// From offsets and findings to the protocol's positions, edits and diagnostics.
import {
  type CodeAction,
  CodeActionKind,
  type Diagnostic,
  type DiagnosticSeverity,
  type Range,
  type TextEdit,
} from 'vscode-languageserver';
import { SEVERITIES } from '../lint/catalog.ts';
import type { Finding, Span } from '../lint/finding.ts';
import { applyFixes, editBetween } from '../lint/lint.ts';
import type { ParsedFile } from '../lint/project.ts';

export function rangeOf({ lines }: ParsedFile, { start, end }: Span): Range {
  const at = (offset: number) => {
    const { line, column } = lines.position(offset);
    return { line: line - 1, character: column - 1 };
  };
  return { start: at(start), end: at(end) };
}

export function editsTo(file: ParsedFile, text: string): TextEdit[] {
  const edit = editBetween(file.document.text, text);
  return edit ? [{ range: rangeOf(file, edit), newText: edit.text }] : [];
}

export function diagnosticOf(finding: Finding): Diagnostic {
  const start = { line: finding.line - 1, character: finding.column - 1 };
  const end = { line: finding.endLine - 1, character: finding.endColumn - 1 };
  const severity = (SEVERITIES.indexOf(finding.severity) + 1) as DiagnosticSeverity;
  return { range: { start, end }, severity, code: finding.ruleId, source: 'brazier', message: finding.message };
}

/** The fixes for what lies on the lines of `range`, then the exemptions, then all safe fixes at once. */
export function actionsFor(uri: string, file: ParsedFile, findings: readonly Finding[], range: Range): CodeAction[] {
  const action = (title: string, kind: string, edits: TextEdit[]) => ({
    title,
    kind,
    edit: { changes: { [uri]: edits } },
  });
  const near = findings.filter(({ line, endLine }) => line - 1 <= range.end.line && endLine - 1 >= range.start.line);
  const fixes = near.flatMap(({ fix }, at) => {
    if (!fix) return [];
    const edits = fix.edits.map((edit) => ({ range: rangeOf(file, edit), newText: edit.text }));
    const diagnostics = [diagnosticOf(near[at] as Finding)];
    return { ...action(fix.description, CodeActionKind.QuickFix, edits), diagnostics, isPreferred: fix.safe };
  });
  const exemptions = near.flatMap((finding) => {
    const edit = exemptionOf(file, finding);
    const diagnostics = [diagnosticOf(finding)];
    return edit
      ? { ...action(`Exempt this line from ${finding.ruleId}`, CodeActionKind.QuickFix, [edit]), diagnostics }
      : [];
  });
  const all = applyFixes(
    file.document.text,
    findings.flatMap(({ fix }) => (fix?.safe ? fix : [])),
  );
  const fixAll =
    all.applied > 0 ? [action('Apply all safe fixes', CodeActionKind.SourceFixAll, editsTo(file, all.text))] : [];
  return [...fixes, ...exemptions, ...fixAll];
}

/** A comment is sure to be one only above the first line of a statement. An error is to be fixed, not hidden. */
function exemptionOf(file: ParsedFile, { severity, line, excerpt, ruleId }: Finding): TextEdit | undefined {
  const indent = /^[ \t]*/.exec(excerpt)?.[0] ?? '';
  const start = file.lines.start(line);
  if (severity === 'error' || !file.document.statements.some(({ tokens }) => tokens[0].start === start + indent.length))
    return undefined;
  const ending = file.document.text.includes('\r\n') ? '\r\n' : '\n';
  return {
    range: rangeOf(file, { start, end: start }),
    newText: `${indent}// maki-disable-next-line ${ruleId}${ending}`,
  };
}
