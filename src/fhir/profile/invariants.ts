/** Invariants, of R4 and of profiles. */
import { invariantsOf } from '../definitions.ts';
import { isObject } from '../resource.ts';
import { compile } from '../validate/expression/compile.ts';
import { foresee } from '../validate/expression/foresee.ts';
import { hasContent, narrativeFault } from '../validate/narrative.ts';
import type { Node } from '../validate/node.ts';
import { unless } from './narrow.ts';
import { type Check, type Expression, type Run, UNDECIDED } from './run.ts';
import { CORE, type Constraint, codeOf, type ElementDefinition } from './structure.ts';

/** R4's expressions that do not say what their text does. */
const CORRECTIONS = new Map([
  // "If there are more than one enableWhen, enableBehavior must be specified".
  ['que-12', (text: string) => text.replace('count() > 2', 'count() > 1')],
]);

/** R4's invariants that are checked by code. Each gives true, false, or what is wrong. */
const BY_CODE = new Map<string, (node: Node, run: Run) => boolean | string>([
  ['dom-3', referencesAllContained],
  // A contained resource has no narrative.
  ['dom-6', (node) => node.slot?.name === 'contained' || node.object?.text !== undefined],
  // Its expression searches the contained resources again for each reference.
  ['ref-1', (node, run) => !node.text('reference')?.startsWith('#') || run.resolver.resolve(node) !== undefined],
  ['txt-1', ({ value }) => typeof value !== 'string' || (narrativeFault(value) ?? true)],
  ['txt-2', ({ value }) => typeof value !== 'string' || hasContent(value)],
]);

/** dom-3. Its published expression casts collections, which is an error, and takes quadratic time. */
function referencesAllContained({ object: resource }: Node): boolean {
  if (!Array.isArray(resource?.contained)) return true;
  // A narrative may show a contained Binary or Media as an image.
  const text = JSON.stringify(resource).replace(/\bsrc=(?:\\"|')(#[\w.-]+)/g, '"$1"');
  const local = new Set(text.match(/"#[^"]{0,64}"/g));
  return resource.contained.every(
    (contained) =>
      (isObject(contained) && local.has(`"#${contained.id}"`)) || JSON.stringify(contained).includes('"#"'),
  );
}

export const expressionOf = (text: string, isCore: boolean): Expression => ({ text, evaluate: compile(text), isCore });

/** An empty result breaks a guide's invariant. Many of R4's give one when their element is absent, so it holds them. */
export function invariantCheck(constraint: Constraint, isLenient: boolean, source?: string, isCore = false): Check {
  const { key, human = constraint.expression, expression: text = '' } = constraint;
  const severity = constraint.severity === 'warning' ? 'warning' : 'error';
  const message = `breaks ${key}: ${human}`;
  const byCode = isCore ? BY_CODE.get(key) : undefined;
  const expression = expressionOf((isCore && CORRECTIONS.get(key)?.(text)) || text, isCore);
  const check: Check = (node, run) => {
    const result = byCode ? byCode(node, run) : run.evaluate(expression, node);
    if (result === true || (result === null && isLenient)) return;
    if (result && typeof result === 'object') {
      run.warn(node, UNDECIDED, `could not be checked against ${key} (${human}): ${result.missing}`, source);
    } else
      run.findings.push({
        severity,
        code: 'invariant',
        node,
        message: result ? `${message}; ${result}` : message,
        source,
      });
  };
  if (byCode) return check;
  return unless((layout) => {
    const result = foresee(expression.evaluate, layout);
    return result === true || (result === null && isLenient);
  }, check);
}

export const coreInvariantChecks = (paths: string[], wantsWarnings: boolean): Check[] =>
  [...new Set(paths.flatMap(invariantsOf))]
    .filter(({ severity }) => wantsWarnings || severity !== 'warning')
    .map((invariant) => invariantCheck(invariant, true, undefined, true));

export const isFromCore = ({ source }: Constraint): boolean => source?.startsWith(CORE) ?? false;

/** The invariants of a snapshot's element, without those that are checked on every resource in any case. */
export function addedInvariants({ constraint = [], path, base, type = [] }: ElementDefinition): Constraint[] {
  const places = [path, base?.path ?? path, ...type.map(codeOf)].map((place) => place.replace('[x]', ''));
  const core = places.flatMap(invariantsOf);
  const isRepeated = (each: Constraint) =>
    core.some(({ key, expression }) => key === each.key && (expression === each.expression || isFromCore(each)));
  return constraint.filter(
    (each) => each.expression && each.key !== 'ele-1' && each.key !== 'ext-1' && !isRepeated(each),
  );
}
