// Text that SUSHI reads without complaint, but not as its author meant it.
import { quote } from '../../syntax/explain.ts';
import { operatorIn } from '../../syntax/parser.ts';
import { groupWords, indentOf, isTypeGroup, type Token } from '../../syntax/tokens.ts';
import { type Entity, isRule, pathToken, type Statement } from '../../syntax/tree.ts';
import { afterStar, type Context, replace } from '../check.ts';
import { valueToken } from '../entity.ts';
import { argumentsOf } from '../templates.ts';

const INVISIBLE = /[\u2000-\u200d\u202f\u205f\u2060\u3000\ufeff]/g;
/** A path, a name, a number or a code with no sign in it that could belong to something else. */
const ORDINARY = /^\^?[\w$.-]*(?:\[(?:[\w$-]+|[+=])\][\w.]*)*(?:#[\w.-]+|#"[\w ,.-]+")?$/;
const NUMBER = String.raw`[+-]?\d+(?:\.\d+)?`;
const TIME = /^\d\d:\d\d(?:$|[:Z+-])/;

/** A pattern whose two groups belong apart, what goes between them, and what the whole is read as. */
type Joint = [RegExp, string, string];

const IN_A_VALUE: Joint[] = [
  [/^(.+)(\(exactly\))$/, ' ', 'one value'],
  [new RegExp(`^(${NUMBER})('.+')$`), ' ', 'a name, not as a quantity'],
];
const RATIO: Joint = [new RegExp(`^(${NUMBER}):(${NUMBER})$`), ' : ', 'a name or a time, not as a ratio'];
const STRENGTH: Joint = [/^(.+)(\((?:example|preferred|extensible|required)\))$/, ' ', 'the name of a value set'];
const CARET: Joint = [/^([^^"]+)(\^[a-z].*)$/, ' ', 'an element path'];
const DISPLAY: Joint = [/^([^"]*#[^"]+)(".*")$/, ' ', 'one code'];
const QUOTED_SYSTEM: Joint = [/^("[^"]*")(#.+)$/, ' ', 'a code with a quoted system'];

export function checkMisreadings(entity: Entity, context: Context): void {
  for (const statement of entity.statements) {
    if (statement.kind === 'invalid') continue;
    if (statement.tokens.every(isOrdinary)) continue;
    checkSpaces(statement, context);
    for (const token of statement.tokens) checkToken(token, context);
  }
  checkNesting(entity, context);
  if (entity.isTemplate) checkTemplateComments(entity, context);
}

/** A quick test that spares most rules of a long file the checks of spaces and tokens. */
function isOrdinary({ kind, text }: Token): boolean {
  if (kind === 'star' || kind === 'equals') return true;
  return kind === 'string' ? !text.includes('\r') : kind !== 'arguments' && ORDINARY.test(text);
}

function checkSpaces(statement: Statement, { report }: Context): void {
  const { kind, tokens } = statement;
  const missing = (token: Token, meant: string, reading: string, safe = true) => {
    const message = `${quote(token.text)} is read as ${reading}; write ${quote(meant)}.`;
    report('suspicious/missing-space', token, message, { fix: replace(token, meant, safe) });
  };
  const part = (token: Token | undefined, [pattern, between, reading]: Joint, safe = true) => {
    const match = token && (token.kind === 'word' || token.kind === 'code') ? pattern.exec(token.text) : null;
    if (token && match) missing(token, match[1] + between + match[2], reading, safe);
  };
  const [, first, second] = tokens;
  const lone = kind === 'path' || kind === 'concept' || kind === 'includeConcept';
  // `* a ^short=x` is no rule, but `* #a ^short=#x` is a concept.
  for (const token of lone ? [first, second] : []) {
    const at = token?.kind === 'word' || token?.kind === 'code' ? operatorIn(token.text) : -1;
    const [, operator, value] = /^(=|->)(.+)/s.exec(token?.text.slice(at) ?? '') ?? [];
    if (!token || at < 0 || !value) continue;
    missing(
      token,
      `${token.text.slice(0, at)} ${operator} ${value}`.trimStart(),
      kind === 'path' ? 'a path' : 'a code',
    );
    return;
  }
  part(pathToken(statement), CARET);
  if (kind === 'binding') part(tokens[3], STRENGTH);
  const value = kind === 'header' ? undefined : valueToken(statement);
  for (const joint of value ? IN_A_VALUE : []) part(value, joint);
  if (value && (!TIME.test(value.text) || /ratio$/i.test(first?.text ?? '')))
    part(value, RATIO, !TIME.test(value.text));
  for (const token of tokens) {
    if (token.kind === 'item' && /^[^"].*,/.test(token.text))
      missing(token, token.text.replaceAll(',', ', '), 'one item');
    if (token.kind !== 'code' || !token.text.includes('"')) continue;
    part(token, DISPLAY);
    part(token, QUOTED_SYSTEM, false);
  }
}

function checkToken(token: Token, context: Context): void {
  const { kind, text } = token;
  const { report } = context;
  if (kind === 'string' || kind === 'multiline') checkString(token, context);
  else if (kind === 'arguments') checkArguments(token, context);
  else if (kind === 'unit') {
    if (text.includes('\n')) report('suspicious/runaway-unit', token, "All up to the next ' is read as one unit.");
  } else if (kind !== 'regex' && kind !== 'star') {
    if (isTypeGroup(token)) checkGroup(token, context);
    if (kind === 'word') checkQuotes(token, context);
    if (holdsComment(token)) {
      report('suspicious/comment-in-value', token, `The comment is read as part of ${quote(text)}; set it apart.`);
    }
    const hidden = text.match(INVISIBLE)?.[0];
    if (!hidden) return;
    const name = `U+${hidden.charCodeAt(0).toString(16).toUpperCase()}`;
    const fix = replace(
      token,
      text.replace(INVISIBLE, (char) => (/\p{Zs}/u.test(char) ? ' ' : '')),
      false,
    );
    report('suspicious/invisible-character', token, `${name} is no white space in FSH, but part of this word.`, {
      fix,
    });
  }
}

/** Two slashes are at home in a URL. */
function holdsComment({ kind, text }: Token): boolean {
  if (!text.includes('/') || text.startsWith('"') || text.includes('#"')) return false;
  const own = kind === 'code' ? text.slice(text.indexOf('#')) : text;
  if (own.includes('/*') && own.indexOf('*/', own.indexOf('/*') + 2) > 0) return true;
  return own.split(/\s+/).some((word) => word.includes('//') && !word.includes('://'));
}

function checkGroup(token: Token, { report }: Context): void {
  if (!groupWords(token).some((word, at) => at > 0 && /^(?:Reference|Canonical|CodeableReference)\(/.test(word)))
    return;
  const padded = token.text.replace(/\)(?=\s+or\s)/g, ' )');
  const message = 'These groups are read as one, with wrong types. A space before ")" keeps them apart.';
  report('suspicious/fused-types', token, message, { fix: replace(token, padded, true) });
}

function checkQuotes(token: Token, { report }: Context): void {
  const { text } = token;
  if (/^[“”„]/.test(text)) {
    const fix = /[“”]$/.test(text) ? replace(token, `"${text.slice(1, -1)}"`, false) : undefined;
    report('suspicious/not-a-string', token, 'Directional quotes make no string; this is read as a name.', { fix });
  } else if (/^".*"$/.test(text)) {
    const escaped = text.replace(/\\(.)/g, (whole, char: string) => ('"\\nrtu'.includes(char) ? whole : `\\${whole}`));
    const fix = escaped === text ? undefined : replace(token, escaped, false);
    const message = 'With an unknown escape or a bare quote in it, this is read as a name, not as a string.';
    report('suspicious/not-a-string', token, message, { fix });
  }
}

function checkString(token: Token, { report }: Context): void {
  const { kind, text } = token;
  if (kind === 'string' && text.includes('\r')) {
    report('suspicious/string-whitespace', token, 'In "…" a CR is content; in """…""" it is not.');
  } else if (kind === 'multiline' && /^"""\S.*(?:\r?\n(?:[ \t].*)?)+$/.test(text.trimEnd().slice(0, -3).trimEnd())) {
    report('suspicious/string-whitespace', token, 'Text on the opening line makes the indent of the others content.');
  }
}

function checkArguments(token: Token, { report }: Context): void {
  const values = argumentsOf(token).flatMap(({ value, bracketed }) => (bracketed ? [] : [value]));
  const opening = values.findIndex((value) => /^"[^"]*$/.test(value));
  if (opening >= 0 && values.slice(opening + 1).some((value) => /^[^"]*"$/.test(value))) {
    report('suspicious/split-argument', token, 'A comma ends an argument even within quotes; write \\, or use [[ ]].');
  } else if (values.includes('[[]]')) {
    report('suspicious/split-argument', token, '[[]] is these four characters; for an empty argument write nothing.');
  }
  if (values.some((value) => /(?:^|\s)\/\/|(?:^|\s)\/\*.*\*\//.test(value))) {
    report('suspicious/comment-in-value', token, 'Within arguments a comment is read as text; move it out.');
  }
}

function checkNesting(entity: Entity, { report }: Context): void {
  let above: Statement | undefined;
  for (const rule of entity.statements) {
    if (!isRule(rule)) continue;
    const star = rule.tokens[0];
    if (!entity.renested && rule.indent > 0 && rule.indent % 2 === 0 && /[^ ]/.test(indentOf(star))) {
      const fix = replace({ start: star.start - rule.indent, text: indentOf(star) }, ' '.repeat(rule.indent), true);
      const message = `A tab or a no-break space counts as one space, so this rule is at level ${rule.indent / 2}.`;
      report('suspicious/misleading-nesting', star, message, { fix: { ...fix, description: 'Indent with spaces' } });
    } else if (above && rule.indent > above.indent && above.kind === 'contains') {
      const message = `This applies to ${above.tokens[1]?.text}, not to the slices above.`;
      report('suspicious/misleading-nesting', afterStar(rule), message, { severity: 'info' });
    } else if (above && rule.indent > above.indent && above.kind === 'flag' && above.tokens[2]?.kind === 'and') {
      report('suspicious/misleading-nesting', afterStar(rule), 'This applies only to the last of the paths above.');
    }
    above = rule;
  }
}

function checkTemplateComments({ statements }: Entity, { file, report }: Context): void {
  for (const token of file.document.tokens.slice(statements[1]?.from ?? Infinity, statements.at(-1)?.to)) {
    if (token.kind !== 'comment' || !token.text.startsWith('/*')) continue;
    if (!/\s\/\//.test(token.text.slice(token.text.lastIndexOf('\n') + 1))) continue;
    report('suspicious/template-comment', token, 'On insertion "//" cuts off the end of this block comment.');
  }
}
