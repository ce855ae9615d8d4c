// A definition against its ancestors, as far as those are in the project.
import type { Token } from '../../syntax/tokens.ts';
import type { Entity } from '../../syntax/tree.ts';
import { type Context, placeIn } from '../check.ts';
import { boundsOf, nameToken, STRUCTURES, slicesOf, strengthOf } from '../entity.ts';
import type { Rule } from '../expand.ts';
import type { Project } from '../project.ts';

interface Element {
  min: number;
  max: number;
  strength: string | undefined;
  mustSupport: boolean;
}

const STRENGTHS = ['example', 'preferred', 'extensible', 'required'];

export function checkInheritance(entity: Entity, context: Context): void {
  if (entity.kind !== 'Instance' && !STRUCTURES.includes(entity.kind)) return;
  const { project } = context;
  const ancestors = project.ancestorsOf(entity);
  if (ancestors.includes(entity)) return;
  const inherited = ancestors.toReversed().flatMap((ancestor) => project.expansionOf(ancestor).rules);
  if (entity.kind === 'Instance') {
    checkRequiredElements(entity, ancestors, inherited, context);
    return;
  }
  const { rules } = project.expansionOf(entity);
  const parent = elementsOf(inherited);
  for (const rule of rules) {
    const element = parent.get(rule.path);
    if (element && rule.statement.kind === 'cardinality') checkCardinality(rule, element, context);
    else if (element && rule.statement.kind === 'binding') checkBinding(rule, element, context);
  }
  checkMustSupport(rules, elementsOf([...inherited, ...rules]), context);
}

function elementsOf(rules: readonly Rule[]): Map<string, Element> {
  const elements = new Map<string, Element>();
  const constrain = (path: string, mustSupport: boolean, cardinality?: Token) => {
    const element = elements.get(path) ?? { min: 0, max: Infinity, strength: undefined, mustSupport };
    const { min = element.min, max = element.max } = cardinality ? boundsOf(cardinality) : element;
    elements.set(path, Object.assign(element, { min, max, mustSupport: element.mustSupport || mustSupport }));
    return element;
  };
  for (const { statement, path } of rules) {
    const { kind, tokens } = statement;
    if (kind === 'binding') constrain(path, false).strength = strengthOf(statement);
    else if (kind === 'contains') {
      for (const slice of slicesOf(statement))
        constrain(`${path}[${slice.name.text}]`, slice.mustSupport, slice.cardinality);
    } else if (kind === 'cardinality' || kind === 'element' || kind === 'flag') {
      constrain(
        path,
        tokens.slice(2).some(({ text }) => text === 'MS'),
        kind === 'flag' ? undefined : tokens[2],
      );
    }
  }
  return elements;
}

function checkCardinality(rule: Rule, parent: Element, { report }: Context): void {
  const token = rule.statement.tokens[2] as Token;
  const { min = parent.min, max = parent.max } = boundsOf(token);
  const where = placeIn(rule, token);
  const inherited = `The parent makes ${rule.path} ${parent.min}..${parent.max === Infinity ? '*' : parent.max}`;
  if (min === 0 && parent.min > 0) {
    report('correctness/required-field-override', where, `${inherited}, so it cannot be optional.`);
  } else if (min < parent.min || max > parent.max || min > parent.max || max < parent.min) {
    report('correctness/cardinality-conflicts', where, `${inherited}; ${token.text} is not within that.`);
  } else if (max === 0 && parent.max > 0 && parent.mustSupport) {
    report('correctness/cardinality-too-restrictive', where, `${inherited} and must-support, but this prohibits it.`);
  }
}

/** FHIR lets a profile move freely between example and preferred. */
function checkBinding(rule: Rule, { strength = '' }: Element, { report }: Context): void {
  const inherited = STRENGTHS.indexOf(strength);
  if (inherited < STRENGTHS.indexOf('extensible') || STRENGTHS.indexOf(strengthOf(rule.statement)) >= inherited) return;
  const message = `The parent binds ${rule.path} as ${strength}; a profile cannot weaken that.`;
  report('correctness/binding-strength-weakening', placeIn(rule, rule.statement.tokens[4]), message);
}

function checkMustSupport(rules: readonly Rule[], elements: Map<string, Element>, { report }: Context): void {
  for (const rule of rules) {
    const element = rule.statement.kind === 'cardinality' ? elements.get(rule.path) : undefined;
    const owner = /^(.*)\.[^.]+$/.exec(rule.path)?.[1] ?? '';
    if (!element || element.mustSupport || element.max === 0 || !elements.get(owner)?.mustSupport) continue;
    report('suspicious/must-support-propagation', placeIn(rule), `${owner} is MS, but ${rule.path} is not.`);
  }
}

/** Only top-level elements are judged, and only those that no value in the profile could fill in. */
function checkRequiredElements(instance: Entity, ancestors: Entity[], inherited: Rule[], context: Context): void {
  const { project, report } = context;
  if (ancestors.length === 0 || [instance, ...ancestors].some((entity) => hasFaults(entity, project))) return;
  const paths = [...project.expansionOf(instance).rules, ...inherited.filter(mayFill)].map(({ path }) => path);
  const given = [...new Set(paths.map((path) => /^\w*/.exec(path)?.[0] ?? ''))];
  for (const [path, { min }] of elementsOf(inherited)) {
    const [, name, choice] = /^(\w+)(\[x\])?$/.exec(path) ?? [];
    if (min === 0 || !name || name === 'id') continue;
    if (given.some((root) => (choice ? root.startsWith(name) : root === name))) continue;
    const message = `${ancestors[0]?.name} requires ${path}, which ${instance.name} does not set.`;
    report('correctness/instance-required-fields-missing', nameToken(instance), message);
  }
}

function hasFaults(entity: Entity, project: Project): boolean {
  return project.expansionOf(entity).faults.length > 0 || entity.statements.some(({ kind }) => kind === 'invalid');
}

/** SUSHI copies a required element's fixed and pattern values into an instance; an extension brings its URL. */
function mayFill({ statement: { kind, tokens } }: Rule): boolean {
  return kind === 'assignment' || kind === 'contains' || tokens.some(({ text }) => /^\^(?:pattern|fixed)/.test(text));
}
