import type { Severity } from '../lint/catalog.ts';
import type { Finding } from '../lint/finding.ts';

const COLORS: Record<Severity, number> = { error: 31, warning: 33, info: 34, hint: 36 };
const EXCERPT_WIDTH = 110;

export function usesColor(stream: NodeJS.WriteStream, allowed: boolean): boolean {
  return allowed && stream.isTTY === true && !process.env.NO_COLOR;
}

/** A file's text must not steer the terminal. Each character stays one column, so that the marker fits. */
function printable(text: string): string {
  return text.replace(/[\t\ufeff]/g, ' ').replace(/\p{Cc}/gu, '\ufffd');
}

/** Each finding with its place, and its line with the fault marked. */
export function excerpts(findings: readonly Finding[], color: boolean, withRules = true): string {
  const paint = (code: number, text: string) => (color ? `\u001b[${code}m${text}\u001b[0m` : text);
  const describe = (finding: Finding) => {
    const { path, line, column, severity, message, ruleId, fix } = finding;
    const heading = `${paint(1, printable(`${path}:${line}:${column}:`))} ${paint(COLORS[severity], `${severity}:`)}`;
    const note = withRules
      ? paint(2, ` [${ruleId}${fix ? (fix.safe ? ', fixable' : ', fixable with --unsafe') : ''}]`)
      : '';
    const { text, offset, length } = clip(finding);
    const marker = `${' '.repeat(offset)}${paint(COLORS[severity], '^'.repeat(length))}`;
    const excerpt = text === '' ? '' : `  ${line} | ${text}\n  ${' '.repeat(String(line).length)} | ${marker}\n`;
    return `${heading} ${printable(message)}${note}\n${excerpt}\n`;
  };
  return findings.map(describe).join('');
}

function clip({ excerpt, line, column, endLine, endColumn }: Finding): {
  text: string;
  offset: number;
  length: number;
} {
  const from = column > EXCERPT_WIDTH - 20 ? column - 40 : 0;
  const to = Math.min(excerpt.length, from + EXCERPT_WIDTH);
  const [before, after] = [from > 0 ? '…' : '', to < excerpt.length ? '…' : ''];
  const length = Math.max(1, Math.min(endLine === line ? endColumn - 1 : to, to) - (column - 1));
  return {
    text: before + printable(excerpt.slice(from, to)) + after,
    offset: before.length + column - 1 - from,
    length,
  };
}
