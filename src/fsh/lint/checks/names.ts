// Names across files: what is defined twice, and what is used but never defined.
import { groupWords, isTypeGroup, type Token } from '../../syntax/tokens.ts';
import { type Entity, pathToken, type Statement } from '../../syntax/tree.ts';
import { afterStar, type Context, likelyMeant, replace } from '../check.ts';
import { metadata, nameToken, PUBLISHED, STRUCTURES } from '../entity.ts';
import type { Span } from '../finding.ts';
import type { Project } from '../project.ts';

export function checkNames(entity: Entity, context: Context): void {
  if (entity.kind === 'Alias') checkAlias(entity, context);
  else checkDuplicates(entity, context);
  if (entity.kind === 'Alias' || entity.isTemplate) return;
  const { project, report } = context;
  for (const statement of entity.statements) checkUses(statement, undefined, context);
  const { rules, faults } = project.expansionOf(entity);
  for (const { statement, origin, generated } of rules) {
    if (generated && entity.kind !== 'RuleSet') checkUses(statement, afterStar(origin), context);
  }
  // A fault within a plain RuleSet is reported there, not at each insert.
  for (const { origin, failed, generated, message } of faults) {
    if (failed === origin || generated || (entity.kind === 'RuleSet' && project.expander.resolve(failed) === entity)) {
      report('correctness/invalid-insert', afterStar(origin), message);
    }
  }
  const parent = metadata(entity, 'Parent');
  if (parent && project.ancestorsOf(entity).includes(entity)) {
    report(
      'correctness/profile-parent-valid',
      parent,
      `${entity.name} is its own ancestor; name the parent by its URL.`,
    );
  }
}

function checkAlias(alias: Entity, { project, report }: Context): void {
  const name = nameToken(alias);
  if (alias.name.includes('|')) report('correctness/malformed-alias', name, 'In a name, "|" starts a version.');
  const first = project.earlier(alias, alias.name, ({ kind }) => kind === 'Alias');
  if (!first || project.alias(alias.name) === alias.statements[0]?.tokens[3]?.text) return;
  report('correctness/duplicate-alias', name, `${alias.name} has another value at ${project.whereIs(first)}.`);
}

function checkDuplicates(entity: Entity, { project, report }: Context): void {
  const { kind, name, isTemplate } = entity;
  const twin = project.earlier(
    entity,
    name,
    (it) => it.kind === kind && it.name === name && it.isTemplate === isTemplate,
  );
  if (twin) {
    const message = `The ${kind} ${name} is already defined at ${project.whereIs(twin)}.`;
    report('blocking/duplicate-definition', nameToken(entity), message);
    return;
  }
  const [id, type] = [project.idOf(entity), fileTypeOf(entity)];
  const rival =
    type && project.earlier(entity, id, (other) => fileTypeOf(other) === type && project.idOf(other) === id);
  if (rival) {
    const message = `The id ${id} is already that of ${rival.name} at ${project.whereIs(rival)}.`;
    report('blocking/duplicate-definition', metadata(entity, 'Id') ?? nameToken(entity), message);
  }
  const url = PUBLISHED.includes(kind) ? project.urlOf(entity) : undefined;
  const owner = url && project.earlier(entity, url, (other) => project.urlOf(other) === url);
  if (owner) {
    const message = `${url} is already the URL of ${owner.name} at ${project.whereIs(owner)}.`;
    report('correctness/duplicate-canonical-url', nameToken(entity), message);
  }
}

/** Ids clash only between resources of one type that each get a file. */
function fileTypeOf(entity: Entity): string | undefined {
  if (STRUCTURES.includes(entity.kind)) return 'StructureDefinition';
  if (entity.kind !== 'Instance') return PUBLISHED.includes(entity.kind) ? entity.kind : undefined;
  const type = metadata(entity, 'InstanceOf')?.text;
  return /inline/i.test(metadata(entity, 'Usage')?.text ?? '') || type === 'Extension' ? undefined : type;
}

/** `insert` is where to report if the statement was made from a template. */
function checkUses(statement: Statement, insert: Span | undefined, context: Context): void {
  const { project, report } = context;
  const { kind, tokens } = statement;
  if (kind === 'invalid' || kind === 'header') return;
  const isBinding = kind === 'binding' && !project.guide.library;
  if (kind !== 'obeys' && !isBinding && !tokens.some(mayHoldAlias)) return;
  const path = pathToken(statement);
  const undefinedName = (token: Token, name: string, wanted: 'Alias' | 'Invariant') => {
    const meant = likelyMeant(name, project.derive(namesByKind).get(wanted) ?? []);
    const part = { start: token.start + token.text.indexOf(name), text: name };
    const message = `There is no ${wanted} ${name}.${meant ? ` Did you mean ${meant}?` : ''}`;
    const fix = meant && !insert ? replace(part, meant, false) : undefined;
    const where = insert ?? { start: part.start, end: part.start + name.length };
    report(wanted === 'Alias' ? 'correctness/undefined-alias' : 'correctness/undefined-invariant', where, message, {
      fix,
    });
  };
  for (const [at, token] of tokens.entries()) {
    if (mayHoldAlias(token) && tokens[at - 1]?.kind !== 'where') {
      for (const name of aliasesIn(token)) if (project.named(name).length === 0) undefinedName(token, name, 'Alias');
    }
    const isInvariant = kind === 'obeys' && at > 1 && token !== path && (tokens.length - at) % 2 === 1;
    if (isInvariant && !project.resolve(token.text, ['Invariant'])) undefinedName(token, token.text, 'Invariant');
  }
  // With definitions at hand, the model can tell more.
  const valueSet = isBinding ? tokens[3] : undefined;
  if (valueSet && !/[:$(]/.test(valueSet.text) && project.named(valueSet.text.split('|')[0] as string).length === 0) {
    const message = `The project has no value set ${valueSet.text}; SUSHI will look for it in the dependencies.`;
    report('correctness/binding-without-valueset', insert ?? valueSet, message, { severity: 'info' });
  }
}

function mayHoldAlias({ kind, text }: Token): boolean {
  return kind !== 'string' && text.includes('$');
}

function aliasesIn(token: Token): string[] {
  const { kind, text } = token;
  if (isTypeGroup(token)) return groupWords(token).flatMap((word) => /^\$[^|#)]+/.exec(word) ?? []);
  if (kind !== 'word' && kind !== 'caret' && kind !== 'code' && kind !== 'item') return [];
  const bracketed = kind === 'code' ? [] : (text.match(/(?<=[eE]xtension\[)\$[^\]|]+/g) ?? []);
  return [...(/^\$[^|#(,]+/.exec(text) ?? []), ...bracketed];
}

function namesByKind({ entities }: Project): Map<Entity['kind'], string[]> {
  const names = (wanted: Entity['kind']) => entities.filter(({ kind }) => kind === wanted).map(({ name }) => name);
  return new Map([
    ['Alias', names('Alias')],
    ['Invariant', names('Invariant')],
  ]);
}
