// The systems, value sets and codes that rules name.
import { caretToken, plain, unquoted } from '../lint/entity.ts';
import type { Rule } from '../lint/expand.ts';
import type { Project } from '../lint/project.ts';
import type { Token } from '../syntax/tokens.ts';
import type { Entity } from '../syntax/tree.ts';
import { closest, type Fault, type Part, partOf, type Report, reporter } from './faults.ts';
import type { Code } from './guide.ts';
import { isUri, type Model } from './model.ts';

/** What a filter's operator takes. */
const FILTER_VALUES: [RegExp, Token['kind'][], string][] = [
  [/^(?:is-a|descend[ae]nt-of|is-not-a|generalizes)$/i, ['code', 'string'], 'a code'],
  [/^regex$/i, ['regex', 'string'], 'a regular expression in /…/'],
  [/^(?:=|in|not-in)$/i, ['code', 'string'], 'a code or a string'],
];

export function splitCode(token: Token): { system: string; code: string } {
  const { text } = token;
  const hash = text.startsWith('#') ? 0 : text.search(/(?<!\\)#/);
  return { system: text.slice(0, hash), code: unquoted(text.slice(hash + 1)) };
}

const newCache = () => new Map<Entity, Map<string, string | undefined>>();

/** The codes of one of the project's code systems, with their displays. */
function conceptsOf(system: Entity, project: Project): Map<string, string | undefined> {
  const cache = project.derive(newCache);
  const known = cache.get(system);
  if (known) return known;
  const concepts = new Map<string, string | undefined>();
  for (const { statement } of project.expansionOf(system).rules) {
    const code = statement.kind === 'concept' ? statement.tokens.findLast(({ kind }) => kind === 'code') : undefined;
    const display = statement.tokens.find(({ kind }) => kind === 'string');
    if (code && !concepts.has(splitCode(code).code)) concepts.set(splitCode(code).code, display && plain(display));
  }
  cache.set(system, concepts);
  return concepts;
}

function checkConcept(system: Entity, code: string, token: Part, { project }: Model, report: Report): void {
  const concepts = conceptsOf(system, project);
  if (concepts.has(code) || !project.isWhole(system)) return;
  const content = project.fieldOf(system, 'content');
  const { rules } = project.expansionOf(system);
  if (content && plain(content) !== 'complete') return;
  if (rules.some(({ statement }) => caretToken(statement)?.text.startsWith('^concept'))) return;
  const message = `The code system ${system.name} has no code #${code}.`;
  const part = token.text.endsWith(code) ? { start: token.start + token.text.length - code.length, text: code } : token;
  report({ ruleId: 'correctness/unknown-code', part, message, meant: closest(code, [...concepts.keys()]) });
}

/** A name that must stand for a code system or a value set, unless it is a URL. */
function checkName(wanted: 'CodeSystem' | 'ValueSet', part: Part, model: Model, report: Report): void {
  if (isUri(model.keyOf(part.text)) || model.has(wanted, part.text)) return;
  const [other, noun, asked] =
    wanted === 'ValueSet'
      ? (['CodeSystem', 'code system', 'value set'] as const)
      : (['ValueSet', 'value set', 'code system'] as const);
  if (model.entity(other, part.text)) {
    const message = `${part.text} is a ${noun}, not a ${asked}.`;
    model.mistaken(wanted, { ruleId: 'correctness/unknown-name', part, message }).forEach(report);
  } else model.missing('correctness/unknown-name', wanted, part).forEach(report);
}

/** `system#code`. With `ignoresSystem`, SUSHI only warns of a system that it cannot find. */
export function checkCode(token: Token, model: Model, report: Report, ignoresSystem = false): void {
  const { system, code } = splitCode(token);
  if (system === '' || system.startsWith('"')) return;
  const local = model.entity('CodeSystem', system);
  if (local) checkConcept(local, code, token, model, report);
  else {
    checkName('CodeSystem', { start: token.start, text: system }, model, (fault) =>
      report(ignoresSystem ? { ...fault, severity: fault.severity ?? 'warning' } : fault),
    );
  }
}

export function checkValueSet(entity: Entity, model: Model): Fault[] {
  const faults: Fault[] = [];
  for (const rule of model.project.expansionOf(entity).rules) {
    const { kind, tokens } = rule.statement;
    if (kind !== 'includeConcept' && kind !== 'includeCodes') continue;
    const report = reporter(faults, rule);
    const where = tokens.findIndex((token) => token.kind === 'where');
    const sources = where < 0 ? tokens : tokens.slice(0, where);
    const code = sources.find((token) => token.kind === 'code');
    if (code) checkCode(code, model, report);
    let wanted: 'CodeSystem' | 'ValueSet' | undefined;
    for (const token of sources) {
      if (token.kind === 'system' || token.kind === 'valueset')
        wanted = token.kind === 'system' ? 'CodeSystem' : 'ValueSet';
      else if (wanted && token.kind !== 'and') {
        checkName(wanted, token, model, report);
        const local = model.entity(wanted, token.text);
        if (local === entity)
          report({ ruleId: 'correctness/invalid-concept', part: token, message: 'A value set cannot include itself.' });
        else if (code && local?.kind === 'CodeSystem') checkConcept(local, splitCode(code).code, code, model, report);
      }
    }
    if (where > 0 && !sources.some((token) => token.kind === 'system')) {
      const message = 'A filter applies to a code system; add "from system".';
      report({ ruleId: 'correctness/invalid-concept', part: tokens[where], message });
    }
    for (let at = where + 1; where > 0 && at < tokens.length; at++) {
      if (at > where + 1 && tokens[at - 1]?.kind !== 'and') continue;
      const [, operator, value] = tokens.slice(at);
      const [, kinds, takes] = FILTER_VALUES.find(([pattern]) => pattern.test(operator?.text ?? '')) ?? [];
      if (/^exists$/i.test(operator?.text ?? '') && value && !/^(?:and|"?(?:true|false)"?)$/.test(value.text)) {
        report({
          ruleId: 'correctness/invalid-concept',
          part: value,
          message: 'The operator exists takes true or false.',
        });
      } else if (kinds && !(value && kinds.includes(value.kind))) {
        report({
          ruleId: 'correctness/invalid-concept',
          part: operator,
          message: `The operator ${operator?.text} takes ${takes}.`,
        });
      }
    }
  }
  return model.project.isWhole(entity) ? [...faults, ...checkComposition(entity, model)] : faults;
}

/** A value set must include something before it excludes, and list a code before a caret rule describes it. */
function checkComposition(entity: Entity, { project }: Model): Fault[] {
  const { rules } = project.expansionOf(entity);
  if (rules.some(({ statement }) => caretToken(statement)?.text.startsWith('^compose.'))) return [];
  const ruleId = 'correctness/invalid-concept';
  const parts = rules.filter(({ statement: { kind } }) => kind === 'includeConcept' || kind === 'includeCodes');
  if (parts[0] && parts.every(({ statement }) => statement.tokens[1]?.text === 'exclude')) {
    return [{ ruleId, rule: parts[0], message: `${entity.name} excludes codes, but includes none.` }];
  }
  const codeIn = ({ statement }: Rule) => statement.tokens.find(({ kind }) => kind === 'code');
  const listed = new Set(parts.flatMap((rule) => codeIn(rule) ?? []).map((token) => splitCode(token).code));
  return rules.flatMap((rule) => {
    const part = rule.statement.tokens[1];
    if (rule.statement.kind !== 'codeCaret' || part?.kind !== 'code' || listed.has(splitCode(part).code)) return [];
    return {
      ruleId,
      rule,
      part,
      message: `${entity.name} does not list ${part.text}; include it in a rule of its own.`,
    };
  });
}

/** Each code is defined once, below the codes that are named before it. */
export function checkCodeSystem(entity: Entity, { project }: Model): Fault[] {
  const faults: Fault[] = [];
  const parents = new Map<string, string | undefined>();
  for (const rule of project.isWhole(entity) ? project.expansionOf(entity).rules : []) {
    const { kind, tokens } = rule.statement;
    const report = reporter(faults, rule);
    const own = tokens.filter(
      (token, at) => token.kind === 'code' && tokens.slice(1, at).every((it) => it.kind === 'code'),
    );
    const last = own.at(-1);
    if (!last || own.some(({ text }) => !text.startsWith('#'))) continue;
    const codes = rule.path.split(/\.(?=#)/).map((text) => plain({ ...last, text }));
    const code = kind === 'concept' ? codes.pop() : undefined;
    const known = kind === 'concept' ? parents : conceptsOf(entity, project);
    const unknown = codes.find((ancestor) => !known.has(ancestor));
    const part = own.find((token) => plain(token) === unknown);
    if (unknown !== undefined && part) {
      const message = `${entity.name} has no code #${unknown}${code === undefined ? '' : ' above this rule'}.`;
      report({
        ruleId: 'correctness/unknown-code',
        part: partOf(part, unknown),
        message,
        meant: closest(unknown, [...known.keys()]),
      });
    }
    if (code === undefined) continue;
    // A bare code may be repeated, to nest more rules below it.
    if (parents.has(code) && (tokens.at(-1) !== last || parents.get(code) !== codes.at(-1))) {
      report({
        ruleId: 'correctness/invalid-concept',
        part: last,
        message: `${entity.name} already has the code #${code}.`,
      });
    } else parents.set(code, codes.at(-1));
  }
  return faults;
}

/** The codes of a code system or value set, as far as they can be listed. For the editor, which can do with some. */
export function codesOf(kind: 'CodeSystem' | 'ValueSet', name: string, model: Model): Code[] {
  const { project, library } = model;
  const entity = model.entity(kind, name);
  if (entity && kind === 'CodeSystem') {
    return [...conceptsOf(entity, project)].map(([code, display]) => ({ system: entity.name, code, display }));
  }
  if (!entity) {
    const url = model.published(kind, name)?.url;
    if (!url || !library) return [];
    if (kind === 'ValueSet') return library.membersOf(url);
    const concepts = library.terminology().system(url).index?.concepts ?? [];
    return concepts.map(({ code, entry }) => ({ system: url, code, display: entry.display?.toString() }));
  }
  return project.expansionOf(entity).rules.flatMap(({ statement: { kind: rule, tokens } }) => {
    const find = (wanted: Token['kind']) => tokens.find((token) => token.kind === wanted);
    const [code, display] = [find('code'), find('string')];
    const system = tokens.find((_, at) => tokens[at - 1]?.kind === 'system')?.text;
    if (tokens[1]?.text === 'exclude' || find('where')) return [];
    if (rule === 'includeCodes') return system ? codesOf('CodeSystem', system, model) : [];
    if (rule !== 'includeConcept' || !code) return [];
    return { ...splitCode(code), ...(system && { system }), display: display && plain(display) };
  });
}
