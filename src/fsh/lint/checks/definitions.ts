// What each definition must and should say about itself.
import { keywordOf, type Token } from '../../syntax/tokens.ts';
import type { Entity } from '../../syntax/tree.ts';
import { afterStar, type Context, placeIn } from '../check.ts';
import { caretToken, idFault, metadata, nameToken, PUBLISHED, plain, valueToken } from '../entity.ts';
import type { Project } from '../project.ts';

export function checkDefinition(entity: Entity, context: Context): void {
  checkRepeatedMetadata(entity, context);
  checkUsage(entity, context);
  checkId(entity, context);
  if (entity.kind === 'Invariant') checkInvariant(entity, context);
  if (PUBLISHED.includes(entity.kind)) {
    checkNaming(entity, context);
    checkAgreement(entity, context);
  }
  if (!context.project.isWhole(entity)) return;
  checkRequired(entity, context);
  if (PUBLISHED.includes(entity.kind)) checkRecommended(entity, context);
}

function checkRequired(entity: Entity, { project, report }: Context): void {
  const lacks = (keyword: string, field = '') => !metadata(entity, keyword) && !project.ruleFor(entity, field);
  const need = (keyword: string, field?: string) => {
    const message = `The ${entity.kind} ${entity.name} needs "${keyword}:".`;
    const ruleId = keyword === 'Parent' ? 'blocking/required-parent' : 'blocking/required-field-present';
    if (lacks(keyword, field)) report(ruleId, nameToken(entity), message);
  };
  // A Profile without any metadata is a syntax error, and has been reported as that.
  if (entity.kind === 'Profile' && entity.statements[1]?.kind === 'metadata') need('Parent');
  else if (entity.kind === 'Instance') need('InstanceOf');
  else if (entity.kind === 'Mapping') need('Source');
  else if (entity.kind === 'Invariant') {
    need('Description', 'human');
    need('Severity', 'severity');
  }
}

function checkRecommended(entity: Entity, { project, report }: Context): void {
  const name = nameToken(entity);
  const lacks = (keyword: string) => !metadata(entity, keyword) && !project.ruleFor(entity, keyword.toLowerCase());
  if (lacks('Id')) report('blocking/required-id', name, `${name.text} has no "Id:", so its URL is made from its name.`);
  if (lacks('Title')) report('blocking/required-title', name, `${name.text} has no "Title:".`);
  if (lacks('Description')) report('documentation/missing-description', name, `${name.text} has no "Description:".`);
  if (lacks('Publisher')) report('documentation/missing-publisher', name, `${name.text} sets no ^publisher.`);
  if (entity.kind === 'Extension' && !hasContext(entity, project)) {
    report(
      'correctness/extension-context-missing',
      name,
      `${name.text} has no "Context:", so it may be used anywhere.`,
    );
  }
  const isAbstract = project.fieldOf(entity, 'abstract')?.text === 'true';
  if (entity.kind === 'Profile' && !isAbstract && !project.derive(exemplified).has(entity)) {
    report(
      'documentation/profile-without-examples',
      name,
      `${name.text} has no example, as an Instance or in input/examples.`,
    );
  }
}

/** An extension of another extension inherits its context. */
function hasContext(entity: Entity, project: Project): boolean {
  if (metadata(entity, 'Context') || (metadata(entity, 'Parent')?.text ?? 'Extension') !== 'Extension') return true;
  return project
    .expansionOf(entity)
    .rules.some(({ statement }) => /^\^context\b/.test(caretToken(statement)?.text ?? ''));
}

/** A profile of a data type is used within other profiles, and has no examples of its own. */
function exemplified(project: Project): Set<Entity> {
  const found = new Set<Entity>();
  for (const url of project.guide.exemplified ?? []) {
    const claimed =
      project.resolve(url, ['Profile']) ?? project.resolve(url.slice(url.lastIndexOf('/') + 1), ['Profile']);
    for (const profile of claimed ? [claimed, ...project.ancestorsOf(claimed)] : []) found.add(profile);
  }
  for (const entity of project.entities) {
    if (entity.kind === 'Instance') for (const profile of project.ancestorsOf(entity)) found.add(profile);
    for (const { kind, tokens } of entity.statements) {
      for (const { text } of kind === 'only' ? tokens.slice(3) : []) {
        const type = project.resolve(text, ['Profile']);
        if (type) found.add(type);
      }
    }
  }
  return found;
}

function checkRepeatedMetadata({ statements }: Entity, { report }: Context): void {
  const seen = new Set<string>();
  for (const { kind, tokens } of statements) {
    if (kind !== 'metadata') continue;
    const keyword = keywordOf(tokens[0]);
    const message = `"${keyword}:" is given twice; remove one.`;
    if (seen.has(keyword)) report('suspicious/inconsistent-metadata', tokens[0], message, { severity: 'error' });
    seen.add(keyword);
  }
}

function checkAgreement(entity: Entity, { project, report }: Context): void {
  for (const keyword of ['Id', 'Title']) {
    const declared = metadata(entity, keyword);
    const rule = project.ruleFor(entity, keyword.toLowerCase());
    const value = rule && valueToken(rule.statement);
    if (!declared || !rule || !value || plain(value) === plain(declared)) continue;
    report(
      'suspicious/inconsistent-metadata',
      afterStar(rule.origin),
      `This overrides "${keyword}:" with another value.`,
    );
  }
}

function checkUsage(entity: Entity, { report }: Context): void {
  const usage = metadata(entity, 'Usage');
  if (usage?.kind !== 'code' || /^(?:[eE]xample|[dD]efinition|[iI]nline)$/.test(plain(usage))) return;
  report('correctness/invalid-usage', usage, 'A usage is #example, #definition or #inline.');
}

function checkId(entity: Entity, { project, report }: Context): void {
  const rule = PUBLISHED.includes(entity.kind) ? project.ruleFor(entity, 'id') : undefined;
  const id = rule ? valueToken(rule.statement) : metadata(entity, 'Id');
  const message = id && (!rule || id.kind === 'string') && idFault(plain(id));
  if (!id || !message) return;
  // SUSHI mends an id that would do as a name.
  const severity = /^[A-Z]\w{0,254}$/.test(id.text) ? 'warning' : 'error';
  report('correctness/invalid-identifier', rule ? placeIn(rule, id) : id, message, { severity });
}

/** No fix is offered: a new name or id changes a published URL, and the editor's rename also changes the uses. */
function checkNaming(entity: Entity, { report }: Context): void {
  const { name } = entity;
  if (!/^[A-Z][\w.]{0,254}$/.test(name)) {
    const message = `FHIR wants a name to start with a capital, and to go on with letters, digits and "_"; ${name} does not.`;
    report('style/naming-convention', nameToken(entity), message);
  } else if (/[_.]/.test(name))
    report('style/house-naming', nameToken(entity), `Write the name ${name} in PascalCase.`);
  const id = metadata(entity, 'Id');
  if (id && !/^[a-z0-9.-]+$/.test(id.text)) report('style/house-naming', id, `Write the id ${id.text} in kebab-case.`);
}

function checkInvariant(entity: Entity, { project, report }: Context): void {
  const valueFor = (keyword: string) => {
    const rule = project.ruleFor(entity, keyword.toLowerCase());
    const token: Token | undefined = rule ? valueToken(rule.statement) : metadata(entity, keyword);
    return token && { token, where: rule ? placeIn(rule, token) : token };
  };
  const severity = valueFor('Severity');
  if (severity?.token.kind === 'code' && !/^(?:error|warning)$/.test(plain(severity.token))) {
    report('correctness/invalid-constraint', severity.where, 'A severity is #error or #warning.');
  }
  const expression = valueFor('Expression');
  if (expression && !isBalanced(plain(expression.token))) {
    const message = 'The expression is empty, or its brackets or quotes do not pair up.';
    report('correctness/invalid-constraint', expression.where, message, { severity: 'warning' });
  }
}

function isBalanced(expression: string): boolean {
  const open: string[] = [];
  for (const [part] of expression.matchAll(/'(?:[^'\\]|\\.)*'|`[^`]*`|\/\/.*|\/\*[\s\S]*?(?:\*\/|$)|[()[\]'`]/g)) {
    if (part === '(' || part === '[') open.push(part === '(' ? ')' : ']');
    else if (part.length === 1 && open.pop() !== part) return false;
  }
  return open.length === 0 && expression.trim() !== '';
}
