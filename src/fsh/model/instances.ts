// Follows the rules that fill in a resource: those of an Instance or Invariant, and caret rules.
import { caretToken, idFault, metadata, nameToken, STRUCTURES } from '../lint/entity.ts';
import type { Rule } from '../lint/expand.ts';
import { type Entity, pathToken } from '../syntax/tree.ts';
import { newElement } from './element.ts';
import type { Fault } from './faults.ts';
import { BORROWED, Filler } from './filler.ts';
import type { Model } from './model.ts';
import { childOf, type Place, rootPlace, segmentsOf } from './paths.ts';
import { type Item, missingElements } from './required.ts';
import { BASE, type Structure } from './structure.ts';

const FILLING = ['assignment', 'path', 'insert'];
/** The codes of these fields have rules of their own, which need no definitions. */
const CHECKED_ELSEWHERE = /^(?:status|severity|slicing\.rules|slicing\.discriminator(?:\[[^\]]*\])?\.type)$/;

function fillByRules(filler: Filler, rules: readonly Rule[], faults: Fault[]): void {
  // The item that each rule led to, for the rules that are nested below it.
  const reached = new Map<Rule, Item | undefined>();
  for (let at = 0; at < rules.length; at++) {
    const rule = rules[at] as Rule;
    const { statement, path, above } = rule;
    const from = above ? reached.get(above) : filler.root;
    const token = pathToken(statement);
    if (!from || !token || !FILLING.includes(statement.kind)) continue;
    const isContext = rules[at + 1]?.above === rule;
    const item = filler.fill(from, { statement, path, own: token.text, token }, (fault) => {
      // SUSHI ignores a path that leads nowhere, until a rule below it uses that path.
      const isIgnored = statement.kind !== 'assignment' && !isContext && fault.ruleId !== 'correctness/invalid-index';
      faults.push({ rule, ...fault, ...(isIgnored && { severity: 'warning' }) });
    });
    if (isContext) reached.set(rule, item);
  }
}

export function checkInstance(entity: Entity, model: Model): Fault[] {
  const part = metadata(entity, 'InstanceOf');
  if (!part) return [];
  const faults: Fault[] = [];
  const structure = model.instanceOf(entity);
  if (
    !structure &&
    !BORROWED.includes(model.keyOf(part.text).replace(/.*\//, '')) &&
    !model.has('StructureDefinition', part.text)
  ) {
    faults.push(...model.missing('correctness/unknown-name', 'StructureDefinition', part));
  } else if (structure?.isAbstract && !structure.isProfile) {
    faults.push({
      ruleId: 'correctness/invalid-type',
      part,
      message: `${part.text} is abstract, and has no instances.`,
      // SUSHI overlooks the two types that have no parent.
      severity: structure.parent ? undefined : 'warning',
    });
  }
  if (structure?.kind === 'resource') faults.push(...checkId(entity, structure, model));
  const element = structure?.root ?? newElement({ isPartial: true });
  const filler = new Filler(rootPlace(structure ?? { ...BASE, name: part.text }, element), model);
  fillByRules(filler, model.project.expansionOf(entity).rules, faults);
  // A rule that went astray may have been meant to set what is missing.
  const isAstray = faults.some(
    ({ ruleId }) => ruleId === 'correctness/unknown-element' || ruleId === 'correctness/unknown-slice',
  );
  if (!model.project.isWhole(entity) || isAstray) return faults;
  const isDefinition = /definition/i.test(metadata(entity, 'Usage')?.text ?? '');
  const given = ['id', 'meta', ...(isDefinition ? ['url', 'version', 'title', 'description'] : [])];
  for (const { message, isCertain } of missingElements(filler.root, given, model)) {
    const ruleId = 'correctness/instance-required-fields-missing';
    faults.push({ ruleId, part: nameToken(entity), message, severity: isCertain ? undefined : 'warning' });
  }
  return faults;
}

const isInline = (entity: Entity) => /inline/i.test(metadata(entity, 'Usage')?.text ?? '');

function checkId(entity: Entity, { type }: Structure, model: Model): Fault[] {
  const { project } = model;
  const [id, rule] = [project.idOf(entity), project.ruleFor(entity, 'id')];
  const where = rule ? { rule } : { part: nameToken(entity) };
  // An id rule may name an alias or an Instance.
  const isKnown = project.isWhole(entity) && (!rule || project.fieldOf(entity, 'id')?.kind === 'string');
  const fault = isKnown && idFault(id);
  if (fault) return [{ ruleId: 'correctness/invalid-identifier', ...where, message: fault }];
  // Two Instances with one InstanceOf are compared without definitions.
  const isRival = (other: Entity) =>
    other.kind === 'Instance' &&
    !isInline(other) &&
    project.idOf(other) === id &&
    metadata(other, 'InstanceOf')?.text !== metadata(entity, 'InstanceOf')?.text &&
    model.instanceOf(other)?.type === type;
  const rival = isInline(entity) ? undefined : project.earlier(entity, id, isRival);
  if (!rival) return [];
  const message = `The id ${id} is already that of ${rival.name} at ${project.whereIs(rival)}.`;
  return [{ ruleId: 'blocking/duplicate-definition', ...where, message }];
}

/** The place of a part of a resource or data type, such as `CodeSystem.concept`. */
function placeIn(path: string, model: Model): Place | undefined {
  const [type = '', ...names] = path.split('.');
  const structure = model.type(type);
  let place = structure && rootPlace(structure);
  for (const name of names) place &&= childOf(place, name, model);
  return place;
}

/** What a rule without an element path of its own fills in. `path` is that of a caret rule's element or code. */
export function fieldsPlace({ kind }: Entity, path: string, model: Model): Place | undefined {
  if (kind === 'Invariant') return placeIn('ElementDefinition.constraint', model);
  if (STRUCTURES.includes(kind)) return placeIn(path === '' ? 'StructureDefinition' : 'ElementDefinition', model);
  if (path === '') return placeIn(kind, model);
  return placeIn(kind === 'CodeSystem' ? 'CodeSystem.concept' : 'ValueSet.compose.include.concept', model);
}

const isOurs = (field: string) => (fault: Fault) =>
  fault.ruleId !== 'correctness/unknown-code' || !CHECKED_ELSEWHERE.test(field);

export function checkInvariantRules(entity: Entity, model: Model): Fault[] {
  const faults: Fault[] = [];
  const place = fieldsPlace(entity, '', model);
  if (place) fillByRules(new Filler(place, model), model.project.expansionOf(entity).rules, faults);
  return faults.filter((fault) => isOurs(fault.rule?.path ?? '')(fault));
}

export function checkCarets(entity: Entity, model: Model): Fault[] {
  const faults: Fault[] = [];
  const fillers = new Map<string, Filler>();
  for (const rule of model.library ? model.project.expansionOf(entity).rules : []) {
    const caret = caretToken(rule.statement);
    const field = caret?.text.slice(1) ?? '';
    const place =
      caret &&
      !/^\.|\.\.|\.$/.test(field) &&
      segmentsOf(field) &&
      (fillers.get(rule.path)?.root.place ?? fieldsPlace(entity, rule.path, model));
    if (!place) continue;
    const filler = fillers.get(rule.path) ?? new Filler(place, model);
    fillers.set(rule.path, filler);
    filler.fill(filler.root, { statement: rule.statement, path: field, own: field, token: caret }, (fault) => {
      const ruleId = fault.ruleId === 'correctness/unknown-element' ? 'correctness/invalid-caret-path' : fault.ruleId;
      if (isOurs(field)(fault)) faults.push({ ...fault, ruleId, rule });
    });
  }
  return faults;
}
