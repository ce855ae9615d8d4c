import { nearest } from '../../text/nearest.ts';
import { RULE_KINDS, ruleKindOf, shapeOf, validLength, wantedAfter } from './grammar.ts';
import { type EntityKind, endOf, KEYWORDS, keywordOf, startsLine, type Token, type TokenKind } from './tokens.ts';
import type { SyntaxCode, SyntaxProblem } from './tree.ts';

const MUST_FOLLOW: Partial<Record<TokenKind, string>> = {
  equals: 'a value',
  caret: '" = " and a value',
  arrow: 'a string in "…"',
  from: 'a value set, or in a ValueSet by "system" or "valueset" and a name',
  contains: 'a slice name and its cardinality, as in "a 0..1"',
  only: 'a type',
  or: 'a type',
  and: 'another whole item',
  obeys: 'the name of an invariant',
  insert: 'the name of a RuleSet',
  where: 'a filter, as in "concept is-a #code"',
};

/** Faults that show in a single word. */
const WORD_FAULTS: [RegExp, string][] = [
  [/^\*/, 'A rule starts on its own line with "*" and a space.'],
  [/^\/\*/, 'This comment is not closed by "*/" and a space.'],
  [/^[“”„‘’]/, 'Directional quotes do not delimit a string; use ".'],
  [/^"""/, 'This string is not closed by """ and a space.'],
  [/^"/, 'This string is not closed, touches the next word, or has an escape other than \\" \\\\ \\n \\r \\t \\u.'],
  [/[\u2000-\u200d\u202f\u2060\u3000\ufeff]/, 'This word holds an invisible character; use an ordinary space.'],
];

export function problemAt(token: Token, message: string, code: SyntaxCode = 'syntax'): SyntaxProblem {
  return { code, message, start: token.start, end: endOf(token) };
}

/** Text for a message: its first line, cut short. */
export function quote(text: string): string {
  const shown = /^.{0,40}/.exec(text)?.[0] ?? '';
  return `"${shown}${shown.length < text.length ? '…' : ''}"`;
}

/** Says why the tokens of a statement fit no pattern. */
export function explain(tokens: readonly [Token, ...Token[]], entity: EntityKind | undefined): SyntaxProblem {
  const [first] = tokens;
  const keyword = first.kind === 'keyword' ? keywordOf(first) : undefined;
  if (!keyword && first.kind !== 'star') {
    return wordFault(first) ?? problemAt(first, `Expected a keyword such as "Profile:", not ${quote(first.text)}.`);
  }
  const shape = shapeOf(tokens);
  if (!keyword && ruleKindOf(shape, RULE_KINDS)) {
    const message = `${entity} definitions cannot hold this kind of rule.`;
    return wordFault(tokens[1] ?? first) ?? problemAt(tokens[1] ?? first, message);
  }
  const runaway = tokens.find(({ kind, text }) => kind === 'string' && /\n\s*(?:\* |[A-Z]\w+:)/.test(text));
  if (runaway) return problemAt(runaway, 'This string runs into the statements below; is its closing " missing?');
  const valid = validLength(shape, keyword);
  for (const token of tokens.slice(Math.max(valid, 1))) {
    const fault = wordFault(token);
    if (fault) return fault;
  }
  const culprit = tokens[valid + 1];
  if (keyword && (valid === 0 || !culprit)) {
    const message = `"${keyword}:" must be followed by ${wantedAfter(keyword)}.`;
    return problemAt(culprit ?? first, message, keyword === 'Alias' ? 'alias' : 'syntax');
  }
  return culprit ? unexpected(culprit, shape.slice(0, valid)) : problemAt(first, 'This rule is empty.');
}

function unexpected(token: Token, before: string): SyntaxProblem {
  const wanted = MUST_FOLLOW[token.kind];
  const shown = quote(token.text);
  if (wanted && before.length > 0) return problemAt(token, `${shown} must be followed by ${wanted}.`);
  if (token.text.startsWith('(') && ruleKindOf(before, ['binding'])) {
    return problemAt(token, `${shown} is not (example), (preferred), (extensible) or (required).`, 'strength');
  }
  if (before.length <= 1) return problemAt(token, `Unexpected ${shown}; check the spelling and the spaces around it.`);
  return problemAt(
    token,
    `Unexpected ${shown} after a whole statement; remove it or make it a comment.`,
    'trailing-text',
  );
}

function wordFault(token: Token): SyntaxProblem | undefined {
  if (token.kind === 'invalid') return problemAt(token, 'Expected a RuleSet name, with any arguments closed by ")".');
  if (token.kind !== 'word' && token.kind !== 'code') return undefined;
  const keyword = /^([A-Za-z]+):(?!\/\/)/.exec(token.text)?.[1];
  if (keyword && !KEYWORDS.has(keyword) && (startsLine(token) || token.start === token.gap.length)) {
    return problemAt(token, `"${keyword}:" is no keyword. Did you mean "${nearest(keyword, KEYWORDS)}:"?`, 'keyword');
  }
  const message = WORD_FAULTS.find(([pattern]) => pattern.test(token.text))?.[1];
  return message === undefined ? undefined : problemAt(token, message);
}
