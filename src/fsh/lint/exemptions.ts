import { type RuleId, rulesNamed } from './catalog.ts';
import type { ParsedFile } from './project.ts';

const DIRECTIVE = /^\/[/*]\s*(?:maki|brazier)-(disable-next-line|disable-line|disable|enable)(?![\w-])(.*)/;

export function isDirective(comment: string): boolean {
  return DIRECTIVE.test(comment);
}

/** Reads a file's `maki-disable` comments, and tells whether they exempt a line from a rule. */
export function exemptionsOf({ document, lines }: ParsedFile): (ruleId: RuleId, line: number) => boolean {
  const onLine = new Map<number, (RuleId[] | undefined)[]>();
  const switches: { line: number; off: boolean; rules: RuleId[] | undefined }[] = [];
  for (const [at, { kind, text, start }] of document.tokens.entries()) {
    const [, verb, rest = ''] = (kind === 'comment' && DIRECTIVE.exec(text)) || [];
    if (!verb) continue;
    // What follows " -- " is the author's reason.
    const names = rest.replace(/\s--.*|\*\/$/, '').match(/[^\s,]+/g);
    const rules = names?.flatMap(rulesNamed);
    const { line } = lines.position(start);
    if (verb === 'disable' || verb === 'enable') switches.push({ line, off: verb === 'disable', rules });
    else {
      let next = at;
      while (document.tokens[next]?.kind === 'comment') next++;
      const target = verb === 'disable-line' ? line : lines.position(document.tokens[next]?.start ?? start).line;
      const exempt = verb === 'disable-next-line' && target === line ? line + 1 : target;
      onLine.set(exempt, [...(onLine.get(exempt) ?? []), rules]);
    }
  }
  return (ruleId, line) => {
    const covers = (rules: RuleId[] | undefined) => rules?.includes(ruleId) ?? true;
    return (
      onLine.get(line)?.some(covers) || (switches.findLast((it) => it.line <= line && covers(it.rules))?.off ?? false)
    );
  };
}
