// A statement's shape is its tokens' kinds, one letter each. FSH statements do not nest, so patterns describe them.
import type { EntityKind, Token, TokenKind } from './tokens.ts';
import type { RuleKind } from './tree.ts';

// biome-ignore format: a table
const LETTERS = new Map(Object.entries({
  word: 'w', number: 'n', string: 's', multiline: 'm', code: 'c', unit: 'u', regex: 'g', cardinality: 'd', caret: 'k',
  reference: 'R', canonical: 'C', codeableReference: 'K', strength: 'b', exactly: 'x', flag: 'f', modifier: '!',
  boolean: 'B', equals: '=', arrow: '>', colon: ':', comma: ',', from: 'F', contains: 'T', named: 'N', and: 'A',
  only: 'O', or: 'V', obeys: 'Y', include: 'I', codes: 'D', where: 'W', valueset: 'L', system: 'S',
  contentReference: 'E', insert: 'i', ruleSetName: 'r', arguments: 'a', item: 't',
  keyword: '_', star: '_', comment: '_', invalid: '_', end: '_',
} satisfies Record<TokenKind, string>));

const name = '[wnfBFTNAOVYIDWLSE]';
const flag = '[f!]';
const type = `(?:${name}|[RCK])`;
const quantity = 'n?[uc]s?';
const value = `(?:(?:${quantity}|n):(?:${quantity}|n)|${quantity}|Rs?|[smC]|${name})`;
const slice = `${name}(?:N${name})?d${flag}*`;
const valueSets = `L${name}(?:A${name})*`;
const source = `F(?:S${name}(?:A${valueSets})?|${valueSets}(?:AS${name})?)`;
const filter = `${name}[=w](?:cs?|[Bgs])?`;

const RULES: Record<RuleKind, string> = {
  assignment: `${name}=${value}x?`,
  caret: `${name}?k=${value}`,
  cardinality: `${name}d${flag}*`,
  flag: `${name}(?:A${name})*${flag}+`,
  binding: `${name}F${name}b?`,
  contains: `${name}T${slice}(?:A${slice})*`,
  only: `${name}O${type}(?:V${type})*`,
  obeys: `${name}?Y${name}(?:A${name})*`,
  insert: `${name}?ira?`,
  path: name,
  element: `${name}d${flag}*(?:E[wc]|${type}(?:V${type})*)s[sm]?`,
  concept: 'c+s?[sm]?',
  codeCaret: `c*k=${value}`,
  codeInsert: 'c*ira?',
  includeConcept: `I?cs?(?:${source})?`,
  includeCodes: `I?D${source}(?:W${filter}(?:A${filter})*)?`,
  mapping: `${name}?>s[sm]?c?`,
};

export const RULE_KINDS = Object.keys(RULES) as RuleKind[];

const CONSTRAINTS = RULE_KINDS.slice(0, RULE_KINDS.indexOf('element'));
const ASSIGNMENTS: RuleKind[] = ['assignment', 'insert', 'path'];
const ABOUT = ['Id', 'Title', 'Description'];

/** What each kind of definition may hold. Where two rules have one shape, the first is meant. */
export const CONTENT: Record<EntityKind, { metadata: string[]; rules: RuleKind[] }> = {
  Alias: { metadata: [], rules: [] },
  Profile: { metadata: ['Parent', ...ABOUT], rules: CONSTRAINTS },
  Extension: { metadata: ['Parent', ...ABOUT, 'Context'], rules: CONSTRAINTS },
  Logical: { metadata: ['Parent', ...ABOUT, 'Characteristics'], rules: [...CONSTRAINTS, 'element'] },
  Resource: { metadata: ['Parent', ...ABOUT], rules: [...CONSTRAINTS, 'element'] },
  Instance: { metadata: ['InstanceOf', 'Title', 'Description', 'Usage'], rules: ASSIGNMENTS },
  Invariant: { metadata: ['Description', 'Expression', 'XPath', 'Severity'], rules: ASSIGNMENTS },
  ValueSet: {
    metadata: ABOUT,
    rules: ['includeConcept', 'includeCodes', 'caret', 'codeCaret', 'insert', 'codeInsert'],
  },
  CodeSystem: { metadata: ABOUT, rules: ['concept', 'codeCaret', 'codeInsert'] },
  RuleSet: { metadata: [], rules: RULE_KINDS },
  Mapping: { metadata: [...ABOUT, 'Source', 'Target'], rules: ['mapping', 'insert', 'path'] },
};

const A_NAME = { pattern: name, wanted: 'a name' };
const A_STRING = { pattern: 's', wanted: 'a string in "…"' };
const A_TEXT = { pattern: '[sm]', wanted: 'a string in "…" or """…"""' };
const A_CODE = { pattern: 'c', wanted: 'a code that starts with #' };
const A_LIST = { pattern: 't(?:,t)*', wanted: 'a list with ", " between its items' };

const AFTER_KEYWORD: Record<string, typeof A_NAME> = {
  Alias: { pattern: `${name}=[wc]`, wanted: 'a name, " = " and a URL without quotes' },
  RuleSet: { pattern: 'ra?', wanted: 'a name, and any parameters in (…)' },
  Title: A_STRING,
  XPath: A_STRING,
  Target: A_STRING,
  Description: A_TEXT,
  Expression: A_TEXT,
  Severity: A_CODE,
  Usage: A_CODE,
  Context: A_LIST,
  Characteristics: A_LIST,
};

const whole = (pattern: string) => new RegExp(`^${pattern}$`);
const RULE_PATTERNS = new Map(RULE_KINDS.map((kind) => [kind, whole(RULES[kind])]));
const KEYWORD_PATTERNS = new Map(Object.entries(AFTER_KEYWORD).map(([key, { pattern }]) => [key, whole(pattern)]));
const NAME_PATTERN = whole(name);

/** The shape of what follows a statement's star or keyword. */
export function shapeOf(tokens: readonly Token[]): string {
  let shape = '';
  for (let at = 1; at < tokens.length; at++) shape += LETTERS.get((tokens[at] as Token).kind);
  return shape;
}

export function ruleKindOf(shape: string, among: readonly RuleKind[]): RuleKind | undefined {
  for (const kind of among) if (RULE_PATTERNS.get(kind)?.test(shape)) return kind;
  return undefined;
}

export function fitsKeyword(keyword: string, shape: string): boolean {
  return (KEYWORD_PATTERNS.get(keyword) ?? NAME_PATTERN).test(shape);
}

export function wantedAfter(keyword: string): string {
  return (AFTER_KEYWORD[keyword] ?? A_NAME).wanted;
}

/** How many tokens after the keyword, or after the star if there is no keyword, make a whole statement. */
export function validLength(shape: string, keyword?: string): number {
  const patterns = keyword ? [(AFTER_KEYWORD[keyword] ?? A_NAME).pattern] : Object.values(RULES);
  return Math.max(...patterns.map((pattern) => new RegExp(`^${pattern}`).exec(shape)?.[0].length ?? 0));
}
