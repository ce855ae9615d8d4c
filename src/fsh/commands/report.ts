// The output formats. The shapes of JSON, SARIF and GitHub output are maki's.

import { isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import { capitalized } from '../../text/capitalized.ts';
import { RULES, type Severity } from '../lint/catalog.ts';
import type { Finding } from '../lint/finding.ts';
import { excerpts } from './human.ts';
import { count, type OutputFormat } from './options.ts';

export interface Report {
  readonly findings: readonly Finding[];
  readonly files: number;
  readonly fixes: number;
}

export function render(format: OutputFormat, report: Report, color = false): string {
  if (format === 'github') return report.findings.map(annotationOf).join('');
  if (format === 'human') return excerpts(report.findings, color) + totalsOf(report);
  if (format === 'compact') return totalsOf(report);
  return `${JSON.stringify(format === 'json' ? jsonOf(report) : sarifOf(report), null, 2)}\n`;
}

function tally({ findings }: Report): Record<Severity, number> {
  const counts = { error: 0, warning: 0, info: 0, hint: 0 };
  for (const { severity } of findings) counts[severity]++;
  return counts;
}

function totalsOf(report: Report): string {
  const { error, warning, info, hint } = tally(report);
  const fixable = report.findings.filter(({ fix }) => fix?.safe).length;
  const parts = [count(error, 'error'), count(warning, 'warning'), count(info + hint, 'note')];
  if (report.fixes > 0) parts.push(`${count(report.fixes, 'fix', 'fixes')} applied`);
  return `${count(report.files, 'file')}: ${parts.join(', ')}.${fixable > 0 ? ` --write fixes ${fixable}.` : ''}\n`;
}

function jsonOf(report: Report): object {
  const { error, warning, info, hint } = tally(report);
  const issues = report.findings.map(({ ruleId, severity, message, fix, excerpt, start, end, ...place }) => ({
    rule_id: ruleId,
    severity: capitalized(severity),
    message,
    location: {
      file: place.path,
      line: place.line,
      column: place.column,
      end_line: place.endLine,
      end_column: place.endColumn,
      offset: start,
      length: end - start,
      span: [start, end],
    },
    suggestions: fix ? [{ message: fix.description, safe: fix.safe, edits: fix.edits }] : [],
    code_snippet: excerpt,
    code: ruleId,
    source: 'brazier',
    category: ruleId.includes('/') ? ruleId.split('/')[0] : 'syntax',
  }));
  const summary = {
    errors: error,
    warnings: warning,
    info,
    hints: hint,
    total: issues.length,
    fixes_applied: report.fixes,
  };
  return { files_checked: report.files, issues, summary };
}

function sarifOf({ findings }: Report): object {
  const ids = [...new Set(findings.map(({ ruleId }) => ruleId))];
  const results = findings.map(({ ruleId, severity, message, fix, path, line, column, endLine, endColumn }) => {
    const uri = isAbsolute(path) ? pathToFileURL(path).href : path.split('/').map(encodeURIComponent).join('/');
    const replacements = fix?.edits.map(({ start, end, text }) => ({
      deletedRegion: { charOffset: start, charLength: end - start },
      insertedContent: { text },
    }));
    return {
      ruleId,
      ruleIndex: ids.indexOf(ruleId),
      level: severity === 'error' || severity === 'warning' ? severity : 'note',
      message: { text: message },
      locations: [
        {
          physicalLocation: {
            artifactLocation: { uri },
            region: { startLine: line, startColumn: column, endLine, endColumn },
          },
        },
      ],
      fixes: fix && [
        { description: { text: fix.description }, artifactChanges: [{ artifactLocation: { uri }, replacements }] },
      ],
    };
  });
  const rules = ids.map((id) => ({ id, shortDescription: { text: RULES[id].summary } }));
  return {
    version: '2.1.0',
    $schema: 'https://json.schemastore.org/sarif-2.1.0.json',
    runs: [{ tool: { driver: { name: 'brazier', rules } }, columnKind: 'utf16CodeUnits', results }],
  };
}

/** A workflow command. Escaping keeps a file's text from starting another. */
function annotationOf({ severity, path, line, column, message, ruleId }: Finding): string {
  const level = severity === 'error' || severity === 'warning' ? severity : 'notice';
  const file = path.replace(/[%\r\n:,]/g, encodeURIComponent);
  return `::${level} file=${file},line=${line},col=${column}::${message.replace(/[%\r\n]/g, encodeURIComponent)} (${ruleId})\n`;
}
