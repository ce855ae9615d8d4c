import { type DocumentSymbol, SymbolKind } from 'vscode-languageserver';
import { nameToken, STRUCTURES } from '../lint/entity.ts';
import type { ParsedFile, Project } from '../lint/project.ts';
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

/** The definition that the name at `offset` stands for. */
export function definitionAt(file: ParsedFile, offset: number, project: Project): Entity | undefined {
  const statement = file.document.statements.findLast(({ tokens }) => tokens[0].start <= offset);
  const token = statement?.tokens.findLast(({ start }) => start <= offset);
  if (!statement || !token || offset > endOf(token) || token.kind === 'string' || token.kind === 'multiline')
    return undefined;
  const at = offset - token.start;
  const before =
    token.text
      .slice(Math.max(0, at - 500), at)
      .split(/[\s()[\],|]/)
      .at(-1) ?? '';
  const word = before + (/^[^\s()[\],|]*/.exec(token.text.slice(at))?.[0] ?? '');
  // Of an element path, only what is in brackets can name a definition.
  if (token === pathToken(statement) && token.text[at - before.length - 1] !== '[') return undefined;
  if (statement.kind === 'header' && token === statement.tokens[1]) return statement.entity;
  const names = [word, word.split('#')[0], /^[A-Z]\w+\/([^/]+)$/.exec(word)?.[1]];
  const candidates = names.flatMap((name) => (name ? project.named(name) : []));
  const wanted = wantedKinds(statement, token);
  const fitting = candidates.filter(({ kind }) => kind === 'Alias' || (wanted?.includes(kind) ?? kind !== 'RuleSet'));
  const takesArguments = statement.tokens.at(-1)?.kind === 'arguments';
  return fitting.find(({ kind, isTemplate }) => kind !== 'RuleSet' || isTemplate === takesArguments) ?? fitting[0];
}

/** Definitions of different kinds may share a name; the place of use tells which is meant. */
function wantedKinds({ kind, tokens }: Statement, token: Token): readonly EntityKind[] | undefined {
  if (token.kind === 'ruleSetName') return ['RuleSet'];
  if (token.kind === 'code' || tokens[tokens.indexOf(token) - 1]?.kind === 'system') return ['CodeSystem', 'Instance'];
  if (kind === 'metadata') return keywordOf(tokens[0]) === 'Id' ? [] : STRUCTURES;
  if (token === tokens[1]) return STRUCTURES;
  if (kind === 'obeys') return ['Invariant'];
  if (kind === 'binding' || kind === 'includeCodes') return ['ValueSet', 'Instance'];
  return kind === 'only' || kind === 'contains' || kind === 'element' ? STRUCTURES : undefined;
}
