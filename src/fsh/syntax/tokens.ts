export type TokenKind =
  | 'keyword'
  | 'star'
  | 'comment'
  | 'word'
  | 'number'
  | 'string'
  | 'multiline'
  | 'code'
  | 'unit'
  | 'regex'
  | 'cardinality'
  | 'caret'
  | 'reference'
  | 'canonical'
  | 'codeableReference'
  | 'strength'
  | 'exactly'
  | 'flag'
  | 'modifier'
  | 'boolean'
  | 'equals'
  | 'arrow'
  | 'colon'
  | 'comma'
  | 'from'
  | 'contains'
  | 'named'
  | 'and'
  | 'only'
  | 'or'
  | 'obeys'
  | 'include'
  | 'codes'
  | 'where'
  | 'valueset'
  | 'system'
  | 'contentReference'
  | 'insert'
  | 'ruleSetName'
  | 'arguments'
  | 'item'
  | 'invalid'
  | 'end';

export interface Token {
  readonly kind: TokenKind;
  readonly text: string;
  /** The offset of `text` in the source. */
  readonly start: number;
  /** The white space before `text`. */
  readonly gap: string;
}

const ENTITY_KEYWORDS = [
  'Alias',
  'Profile',
  'Extension',
  'Logical',
  'Resource',
  'Instance',
  'Invariant',
  'ValueSet',
  'CodeSystem',
  'RuleSet',
  'Mapping',
] as const;

export type EntityKind = (typeof ENTITY_KEYWORDS)[number];

export const KEYWORDS: ReadonlySet<string> = new Set([
  ...ENTITY_KEYWORDS,
  ...'Parent Id Title Description Expression XPath Severity InstanceOf Usage Source Target'.split(' '),
  'Context',
  'Characteristics',
]);

/** All that FSH takes for white space. JavaScript's `\s` and `trim` take more, which in FSH is part of a word. */
export const SPACES = /[ \t\r\n\f\u00a0]+/;

export function isSpace(char: number): boolean {
  return char <= 32 ? char === 32 || char === 10 || char === 13 || char === 9 || char === 12 : char === 0xa0;
}

export function endOf(token: Token): number {
  return token.start + token.text.length;
}

export function startsLine(token: Token): boolean {
  const { gap } = token;
  return gap !== ' ' && (gap.includes('\n') || gap.includes('\r'));
}

/** The white space between the start of the token's line and the token. */
export function indentOf({ gap }: Token): string {
  // For a few characters a loop is far cheaper than `lastIndexOf`, which calls into the runtime.
  let start = gap.length;
  while (start > 0 && gap.charCodeAt(start - 1) !== 10) start--;
  return gap.slice(start);
}

/** `Profile` for the token `Profile :`. */
export function keywordOf(token: Token): string {
  return token.text.slice(0, -1).trimEnd();
}

/** Whether the token is a whole `Reference(…)`, `Canonical(…)` or `CodeableReference(…)`. */
export function isTypeGroup({ kind }: Token): boolean {
  return kind === 'reference' || kind === 'canonical' || kind === 'codeableReference';
}

/** The words between a type group's parentheses, each `or` among them. */
export function groupWords({ text }: Token): string[] {
  return text
    .slice(text.indexOf('(') + 1, -1)
    .split(SPACES)
    .filter(Boolean);
}

export function mayHoldPadding(token: Token): boolean {
  const { kind } = token;
  return kind === 'keyword' || kind === 'strength' || kind === 'exactly' || isTypeGroup(token);
}

/** The token without the padding that some kinds may hold. Two tokens of a kind mean the same if this is equal. */
export function unpadded(token: Token): string {
  const { text } = token;
  if (!mayHoldPadding(token) || !SPACES.test(text)) return text;
  if (!isTypeGroup(token)) return text.split(SPACES).join('');
  return `${text.slice(0, text.indexOf('(')).trimEnd()}(${groupWords(token).join(' ')})`;
}
