import { type DocumentSymbol, SymbolKind } from 'vscode-languageserver';
import { nameToken, STRUCTURES, slicesOf } from '../lint/entity.ts';
import type { ParsedFile, Project } from '../lint/project.ts';
import type { Part } from '../model/faults.ts';
import { type EntityKind, endOf, keywordOf, type Token } from '../syntax/tokens.ts';
import { type Entity, isRule, pathToken, type Statement, spanOf } from '../syntax/tree.ts';
import { rangeOf } from './convert.ts';

const SYMBOL_KINDS: Record<EntityKind, SymbolKind> = {
  Alias: SymbolKind.Constant,
  Profile: SymbolKind.Class,
  Extension: SymbolKind.Class,
  Logical: SymbolKind.Struct,
  Resource: SymbolKind.Struct,
  Instance: SymbolKind.Object,
  Invariant: SymbolKind.Boolean,
  ValueSet: SymbolKind.Enum,
  CodeSystem: SymbolKind.Enum,
  RuleSet: SymbolKind.Function,
  Mapping: SymbolKind.Interface,
};

export function nameRange(file: ParsedFile, entity: Entity): DocumentSymbol['range'] {
  const name = nameToken(entity);
  return rangeOf(file, { start: name.start, end: endOf(name) });
}

/** The definitions, each with its rules nested as they are indented. */
export function outlineOf(file: ParsedFile): DocumentSymbol[] {
  return file.document.entities.map((entity) => {
    const header = entity.statements[0] as Statement;
    const symbol: DocumentSymbol = {
      name: entity.name.trim() || entity.kind,
      detail: entity.kind,
      kind: SYMBOL_KINDS[entity.kind],
      range: rangeOf(file, spanOf(header)),
      selectionRange: nameRange(file, entity),
      children: [],
    };
    const open = [symbol];
    for (const statement of entity.statements) {
      const range = rangeOf(file, spanOf(statement));
      if (isRule(statement)) {
        open.length = Math.min(open.length, (statement.indent >> 1) + 1);
        const kind = statement.tokens[1]?.kind === 'code' ? SymbolKind.EnumMember : SymbolKind.Field;
        const child = { name: labelOf(statement), kind, range: { ...range }, selectionRange: range, children: [] };
        open.at(-1)?.children?.push(child);
        open.push(child);
      }
      for (const ancestor of open) ancestor.range.end = range.end;
    }
    return symbol;
  });
}

/** A rule up to its value. */
function labelOf({ tokens }: Statement): string {
  const end = tokens.findIndex(({ kind }) => kind === 'equals' || kind === 'string' || kind === 'multiline');
  const words = tokens.slice(1, end < 0 ? 8 : end).map(({ text }) => text);
  return words.join(' ').replace(/\s+/g, ' ').slice(0, 80).trim() || '*';
}

/** The statement and the token at an offset, unless that is in a comment or between tokens. */
export function tokenAt({ document }: ParsedFile, offset: number): { statement: Statement; token: Token } | undefined {
  const statement = document.statements.findLast(({ tokens }) => tokens[0].start <= offset);
  const token = statement?.tokens.findLast(({ start }) => start <= offset);
  return statement && token && offset <= endOf(token) ? { statement, token } : undefined;
}

/** The word at an offset that could name a definition. Of `system#code` it is the system, and of `Type/id` the id. */
export function nameAt(token: Token, offset: number): Part {
  const at = offset - token.start;
  const before =
    token.text
      .slice(Math.max(0, at - 500), at)
      .split(/[\s()[\],|\\]/)
      .at(-1) ?? '';
  const word = before + (/^[^\s()[\],|\\]*/.exec(token.text.slice(at))?.[0] ?? '');
  const type = /^[A-Z]\w+\/(?=[^/]+$)/.exec(word)?.[0] ?? '';
  return { start: offset - before.length + type.length, text: word.slice(type.length).split('#')[0] as string };
}

/** The definition that the name at `offset` stands for. */
export function definitionAt(file: ParsedFile, offset: number, project: Project): Entity | undefined {
  const { statement, token } = tokenAt(file, offset) ?? {};
  if (!statement || !token || token.kind === 'string' || token.kind === 'multiline') return undefined;
  const { kind, tokens, entity } = statement;
  const name = nameAt(token, offset);
  if (kind === 'header') return token === tokens[1] ? entity : undefined;
  if (kind === 'metadata' && keywordOf(tokens[0]) === 'Id') return entity;
  const isBracketed = token.text[name.start - token.start - 1] === '[' && token.kind !== 'arguments';
  // Of an element path, only what is in brackets can name a definition, and a slice of that name comes first.
  const isPath = token === pathToken(statement) || token.kind === 'caret' || kind === 'flag';
  if (isPath && (!isBracketed || project.derive(sliceNamesOf).has(name.text))) return undefined;
  if (kind === 'contains' && !isPath && tokens[tokens.indexOf(token) + 1]?.kind !== 'named') return undefined;
  // A context may go on with a path.
  const candidates = [name.text, ...(token.kind === 'item' ? name.text.split('.', 1) : [])].flatMap((key) =>
    project.named(key),
  );
  const wanted = isPath ? STRUCTURES : wantedKinds(statement, token);
  const fitting = candidates.filter(
    (it) => it.kind === 'Alias' || (wanted?.includes(it.kind) ?? it.kind !== 'RuleSet'),
  );
  const takesArguments = tokens.at(-1)?.kind === 'arguments';
  return fitting.find((it) => it.kind !== 'RuleSet' || it.isTemplate === takesArguments) ?? fitting[0];
}

function sliceNamesOf(project: Project): Set<string> {
  const rules = project.entities.flatMap((entity) => project.expansionOf(entity).rules);
  const slices = rules.flatMap(({ statement }) => (statement.kind === 'contains' ? slicesOf(statement) : []));
  return new Set(slices.map(({ name }) => name.text));
}

/** Definitions of different kinds may share a name; the place of use tells which is meant. */
function wantedKinds({ kind, tokens }: Statement, token: Token): readonly EntityKind[] | undefined {
  if (token.kind === 'ruleSetName') return ['RuleSet'];
  if (token.kind === 'code' || tokens[tokens.indexOf(token) - 1]?.kind === 'system') return ['CodeSystem', 'Instance'];
  if (kind === 'metadata') return STRUCTURES;
  if (kind === 'obeys') return ['Invariant'];
  if (kind === 'binding' || kind === 'includeCodes') return ['ValueSet', 'Instance'];
  return kind === 'only' || kind === 'contains' || kind === 'element' ? STRUCTURES : undefined;
}
