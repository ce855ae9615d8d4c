// Small readers of a definition's metadata and of a rule's parts.
import { keywordOf, type Token } from '../syntax/tokens.ts';
import type { Entity, Statement } from '../syntax/tree.ts';

export const STRUCTURES: readonly Entity['kind'][] = ['Profile', 'Extension', 'Logical', 'Resource'];
export const PUBLISHED: readonly Entity['kind'][] = [...STRUCTURES, 'ValueSet', 'CodeSystem'];

export function nameToken({ statements }: Entity): Token {
  const { tokens } = statements[0] as Statement;
  return tokens[1] ?? tokens[0];
}

/** The first token after a metadata keyword. */
export function metadata({ statements }: Entity, keyword: string): Token | undefined {
  for (const { tokens } of statements) {
    if (tokens[0].kind === 'star') break;
    if (keywordOf(tokens[0]) === keyword) return tokens[1];
  }
  return undefined;
}

/** The first token after `=`. */
export function valueToken({ tokens }: Statement): Token | undefined {
  const equals = tokens.findIndex(({ kind }) => kind === 'equals');
  return equals < 0 ? undefined : tokens[equals + 1];
}

export function caretToken({ tokens }: Statement): Token | undefined {
  return tokens.find(({ kind }) => kind === 'caret');
}

/** A string without its quotes, a code without its system, anything else as typed. */
export function plain({ kind, text }: Token): string {
  if (kind === 'string' && !text.includes('\\')) return text.slice(1, -1);
  if (kind === 'string') return text.slice(1, -1).replace(/\\(["\\])/g, '$1');
  if (kind === 'multiline') return text.slice(3, -3).trim();
  return kind === 'code' ? unquoted(text.slice(text.indexOf('#') + 1)) : text;
}

export function unquoted(code: string): string {
  return code.length > 1 && code.startsWith('"') && code.endsWith('"') ? code.slice(1, -1) : code;
}

/** Why a text is no FHIR id, if it is not. */
export function idFault(id: string): string | undefined {
  return /^[A-Za-z0-9.-]{1,64}$/.test(id) ? undefined : `An id is up to 64 letters, digits, "-" and "."; ${id} is not.`;
}

export interface Bounds {
  readonly min: number | undefined;
  readonly max: number | undefined;
}

export function boundsOf({ text }: Token): Bounds {
  const [min, max] = text.split('..').map((bound) => (bound === '*' ? Infinity : bound ? Number(bound) : undefined));
  return { min, max };
}

/** Of a binding rule; FSH takes none for `required`. */
export function strengthOf({ tokens }: Statement): string {
  return /[a-z]+/.exec(tokens[4]?.text ?? '')?.[0] ?? 'required';
}

export interface Slice {
  readonly name: Token;
  /** The extension before `named`. */
  readonly type: Token | undefined;
  readonly cardinality: Token;
  readonly flags: readonly Token[];
}

/** Of a contains rule. A slice's name is the token before its cardinality. */
export function slicesOf({ tokens }: Statement): Slice[] {
  return tokens.flatMap((cardinality, at) => {
    if (cardinality.kind !== 'cardinality') return [];
    let end = at + 1;
    while (end < tokens.length && tokens[end]?.kind !== 'and') end++;
    const type = tokens[at - 2]?.kind === 'named' ? tokens[at - 3] : undefined;
    return [{ name: tokens[at - 1] as Token, type, cardinality, flags: tokens.slice(at + 1, end) }];
  });
}
