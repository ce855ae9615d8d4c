// Where a definition is used, and what renaming it changes.
import { LSPErrorCodes, ResponseError } from 'vscode-languageserver';
import { idFault, metadata, PUBLISHED, STRUCTURES } from '../lint/entity.ts';
import type { Span } from '../lint/finding.ts';
import { type ParsedFile, type Project, parseFile } from '../lint/project.ts';
import { argumentsOf, substitute } from '../lint/templates.ts';
import { modelOf } from '../model/index.ts';
import { parse } from '../syntax/parser.ts';
import { keywordOf } from '../syntax/tokens.ts';
import type { Entity } from '../syntax/tree.ts';
import type { Cursor } from './cursor.ts';
import { definitionAt, nameAt, tokenAt } from './navigation.ts';

export interface Use extends Span {
  readonly file: ParsedFile;
}

/** Each place where `text` stands outside comments, and no letter, digit or hyphen goes on from it. */
function* occurrences(text: string, project: Project): Generator<Use> {
  for (const file of project.files) {
    const source = file.document.text;
    for (let start = source.indexOf(text); start >= 0; start = source.indexOf(text, start + 1)) {
      const end = start + text.length;
      if (!/[\w-]/.test(source.charAt(end)) && tokenAt(file, start)) yield { file, start, end };
    }
  }
}

/** A character that no FSH holds. */
const MARK = '\uffff';
const MOST_DEPTH = 8;

/** Where a word ends up: where it stands, or, from an argument, wherever the inserted RuleSets put it. */
function landingsOf(use: Use, project: Project, depth = 0): Use[] {
  const { statement, token } = tokenAt(use.file, use.start) ?? {};
  if (!statement || token?.kind !== 'arguments' || statement.kind === 'header') return [use];
  const name = statement.tokens.at(-2)?.text ?? '';
  const template = project.named(name).find(({ isTemplate }) => isTemplate);
  if (!template || depth > MOST_DEPTH) return [use];
  const [from, to] = [use.start - token.start, use.end - token.start];
  const marked = { ...token, text: token.text.slice(0, from) + MARK + token.text.slice(to) };
  const parts = substitute(
    template,
    argumentsOf(marked).map(({ value }) => value),
  ).split(MARK);
  const word = token.text.slice(from, to);
  const file = parseFile({ path: name, text: parts.join(word) });
  return parts.slice(1).flatMap((_, at) => {
    const start = parts.slice(0, at + 1).join(word).length;
    return landingsOf({ file, start, end: start + word.length }, project, depth + 1);
  });
}

/** The places that name the entity by `key`, which is its name or its id. */
function usesByKey(entity: Entity, key: string, project: Project): Use[] {
  const namesIt = ({ file, start }: Use) => {
    const token = tokenAt(file, start)?.token;
    const name = token && nameAt(token, start);
    const isWhole =
      name?.start === start && (name.text === key || (token?.kind === 'item' && name.text.startsWith(`${key}.`)));
    return isWhole && definitionAt(file, start, project) === entity;
  };
  return [...occurrences(key, project)].filter((use) => landingsOf(use, project).some(namesIt));
}

/** The id at the end of each URL that is made from it, in aliases and strings too. */
function usesInUrls(entity: Entity, project: Project): Use[] {
  const model = modelOf(project);
  const id = project.idOf(entity);
  const url = PUBLISHED.includes(entity.kind) ? model.urlOf(entity) : '';
  if (entity.kind !== 'Instance' && !url.endsWith(`/${id}`)) return [];
  // The type is unknown if the Instance's profile is not at hand.
  const type = model.instanceOf(entity)?.type;
  const endsUrl = ({ file, start, end }: Use) => {
    const { text } = file.document;
    if (/^(?:[\w-]|\.\w)/.test(text.slice(end, end + 2))) return false;
    if (url) return text.endsWith(url, end);
    const [, base, named] = /([^"(\s]*?)([A-Z]\w+)\/$/.exec(text.slice(Math.max(0, start - 300), start)) ?? [];
    // After another base URL, a reference may be to another server.
    return (base === '' || base === `${project.guide.canonical}/`) && named === (type ?? named);
  };
  return [...occurrences(id, project)].filter((use) => endsUrl(use) || landingsOf(use, project).some(endsUrl));
}

function distinct(uses: readonly Use[]): Use[] {
  return [...new Map(uses.map((use) => [`${use.file.path} ${use.start}`, use])).values()];
}

export function referencesAt({ file, offset, project }: Cursor, includeDeclaration: boolean): Use[] {
  const entity = definitionAt(file, offset, project);
  if (!entity) return [];
  const uses = [entity.name, project.idOf(entity)].flatMap((key) => usesByKey(entity, key, project));
  const declares = (use: Use) => {
    const statement = tokenAt(use.file, use.start)?.statement;
    return statement?.entity === entity && (statement.kind === 'header' || keywordOf(statement.tokens[0]) === 'Id');
  };
  return distinct([...uses, ...usesInUrls(entity, project)]).filter((use) => includeDeclaration || !declares(use));
}

/** The name or id under the cursor, with the definition that has it. An id that a rule sets is not followed. */
function targetAt({ file, offset, project }: Cursor): (Span & { entity: Entity; key: string }) | undefined {
  const entity = definitionAt(file, offset, project);
  const token = tokenAt(file, offset)?.token;
  const { start, text: key } = token ? nameAt(token, offset) : { start: 0, text: '' };
  const isOwn = key === entity?.name || (entity && key === metadata(entity, 'Id')?.text);
  return entity && isOwn ? { start, end: start + key.length, entity, key } : undefined;
}

export const renameableAt = (cursor: Cursor): Span | undefined => targetAt(cursor);

/** The places that take the new name. Renaming an id, or a name that serves as one, also changes the URLs made from it. */
export function renameAt(cursor: Cursor, newName: string): Use[] {
  const refuse = (message: string) => new ResponseError(LSPErrorCodes.RequestFailed, message);
  const { project } = cursor;
  const { entity, key } = targetAt(cursor) ?? {};
  if (!entity || !key) throw refuse('Only the name or id of a definition in this project can be renamed.');
  const isId = key === project.idOf(entity) && !project.ruleFor(entity, 'id');
  const isWord =
    parse(`Alias: ${newName} = x`).statements[0]?.tokens[1]?.kind === 'word' && /^[^\s#|()[\],"^]+$/.test(newName);
  if (!isWord) throw refuse(`"${newName}" cannot be a name in FSH.`);
  const fault = key === metadata(entity, 'Id')?.text && idFault(newName);
  if (fault) throw refuse(fault);
  const family = (it: Entity) => (STRUCTURES.includes(it.kind) ? 'Profile' : it.kind);
  const clashes = (it: Entity) =>
    it !== entity && (family(it) === family(entity) || [it.kind, entity.kind].includes('Alias'));
  const rival = project.named(newName).find(clashes);
  if (rival) throw refuse(`${newName} is already taken at ${project.whereIs(rival)}.`);
  return distinct([...usesByKey(entity, key, project), ...(isId ? usesInUrls(entity, project) : [])]);
}
