/** What `$validate` checks beyond structure: the core invariants, and the types that references point to. */
import { type Invariant, invariantsOf, isResourceType, type Property, propertiesOf } from '../definitions.ts';
import { compileExpression, type Environment, type Expression, isNode, toPlain } from '../fhirpath.ts';
import type { Issue } from '../outcome.ts';
import { isObject, isResource, type Json, type Resource } from '../resource.ts';
import { segmentOf } from './validate.ts';

const MOST_ISSUES = 1000;

interface Visit {
  value: Json;
  type: string;
  path: string;
  invariants: readonly Invariant[];
  environment: Environment;
  targets?: readonly string[];
}

/** The errors of a resource, then its warnings, which must not crowd them out. Some invariants take quadratic time. */
export function findBrokenRules(resource: Resource): Issue[] {
  const errors: Issue[] = [];
  const warnings: Issue[] = [];
  for (const visit of visitResource(toPlain(resource), resource.resourceType)) {
    const found = [...visit.invariants.flatMap((invariant) => checkInvariant(invariant, visit)), ...checkTarget(visit)];
    for (const issue of found) (issue.severity === 'error' ? errors : warnings).push(issue);
    if (errors.length >= MOST_ISSUES) {
      return [...errors, { severity: 'error', code: 'too-costly', diagnostics: `Stopped after ${MOST_ISSUES} errors` }];
    }
  }
  return [...errors, ...warnings.slice(0, MOST_ISSUES)];
}

function* visitResource(resource: Resource, path: string, container?: Json): Generator<Visit> {
  const type = resource.resourceType;
  if (!isResourceType(type)) return;
  // dom-6 asks for a narrative, which a contained resource does not have.
  const invariants = invariantsOf(type).filter(({ key }) => !container || key !== 'dom-6');
  const environment = { resource, rootResource: container ?? resource };
  yield* visitElement({ value: resource, type, path, invariants, environment });
}

function* visitElement(visit: Visit): Generator<Visit> {
  yield visit;
  if (!isObject(visit.value)) return;
  for (const [key, values] of Object.entries(visit.value)) {
    const property = propertiesOf(visit.type).get(key.replace(/^_/, ''));
    if (!property || values === undefined) continue;
    for (const [index, value] of [values].flat().entries()) {
      const path = visit.path + segmentOf(property) + (Array.isArray(values) ? `[${index}]` : '');
      const { environment } = visit;
      if (value === null) continue;
      if (key !== property.key) yield* visitElement({ value, type: 'Element', path, invariants: [], environment });
      else if (property.type !== 'Resource') {
        const invariants = invariantsFor(visit.type, property);
        const { targets } = property.element;
        yield* visitElement({ value, type: property.type, path, invariants, environment, targets });
      } else if (isResource(value)) {
        yield* visitResource(value, path, key === 'contained' ? environment.rootResource : undefined);
      }
    }
  }
}

function invariantsFor(parentType: string, { type, element }: Property): Invariant[] {
  return [...new Set([...invariantsOf(type), ...invariantsOf(`${parentType}.${element.name}`)])];
}

const expressions = new Map<string, Expression>();

/** que-7 names the System type, which no element has. */
const corrected = (expression: string): string => expression.replace('answer is Boolean', 'answer is boolean');

function holds({ key, expression }: Invariant, { type, value, environment }: Visit): boolean {
  if (key === 'dom-3') return referencesAllContained(value);
  // ras-1 is on a choice of decimal or Range, and speaks only of the Range.
  if (typeof value === 'number') return true;
  const name = `${type} ${key}`;
  const evaluate = expressions.get(name) ?? compileExpression(type, corrected(expression));
  expressions.set(name, evaluate);
  // Many invariants give no result when their element is absent, and only false breaks one.
  return evaluate(value, environment).every((result) => (isNode(result) ? result.data : result) !== false);
}

/** dom-3. Its published expression casts collections, which is an error, and takes quadratic time. */
function referencesAllContained(resource: Json): boolean {
  if (!isObject(resource) || !Array.isArray(resource.contained)) return true;
  const local = new Set(JSON.stringify(resource).match(/"#[^"]{0,64}"/g));
  return resource.contained.every(
    (contained) =>
      (isObject(contained) && local.has(`"#${contained.id}"`)) || JSON.stringify(contained).includes('"#"'),
  );
}

function checkInvariant(invariant: Invariant, visit: Visit): Issue[] {
  const { key, severity, human } = invariant;
  const expression = [visit.path];
  try {
    if (holds(invariant, visit)) return [];
    return [{ severity, code: 'invariant', diagnostics: `${visit.path} breaks ${key}: ${human}`, expression }];
  } catch {
    const diagnostics = `${visit.path} could not be checked against ${key}: ${human}`;
    return [{ severity: 'warning', code: 'processing', diagnostics, expression }];
  }
}

function checkTarget({ type, value, path, targets }: Visit): Issue[] {
  if (type !== 'Reference' || !targets || !isObject(value) || typeof value.reference !== 'string') return [];
  const target = /(?:^|\/)([A-Za-z]+)\/[\w.-]+(?:\/_history\/[\w.-]+)?$/.exec(value.reference)?.[1];
  if (!target || !isResourceType(target) || targets.includes(target)) return [];
  const diagnostics = `${path} must refer to ${targets.join(' or ')}, not to ${target}`;
  return [{ severity: 'error', code: 'value', diagnostics, expression: [path] }];
}
