/** Bindings by their strength, and the codes and displays of known code systems. */
import { quoted } from '../outcome.ts';
import type { MemberTest } from '../terminology/membership.ts';
import type { Layout } from '../validate/layout.ts';
import { isA, type Node } from '../validate/node.ts';
import { isBlank, isCoded, membership, shownCodes } from './codes.ts';
import { unless } from './narrow.ts';
import { type Check, type Library, type Run, UNDECIDED } from './run.ts';
import {
  type Binding,
  type ElementDefinition,
  extensionValue,
  type StructureDefinition,
  withoutVersion,
} from './structure.ts';

/** R4 uses these names of formats where it binds an element to media types. */
const isFormatName = ({ slot, value }: Node): boolean =>
  (value === 'xml' || value === 'json' || value === 'ttl') &&
  /^(?:CapabilityStatement|TestScript)/.test(slot?.owner ?? '');

export const maxValueSetOf = (binding: Binding | undefined): string | undefined =>
  extensionValue(binding, 'elementdefinition-maxValueSet');

/** The checks of an element's binding. Preferred and example bindings have none, but for their `maxValueSet`. */
export function bindingChecks(
  element: ElementDefinition,
  from: StructureDefinition,
  { terminology }: Library,
  source?: string,
): Check[] {
  const { binding, type: types = [] } = element;
  // In a choice, a binding is meant for the coded types and not for free text.
  const isBound = (type: string) => isCoded(type) || (types.length === 1 && (isA(type, 'string') || isA(type, 'uri')));

  function check(canonical: string, strength: string): Check {
    const bound = `the value set ${canonical.endsWith('|4.0.1') ? withoutVersion(canonical) : canonical} (${strength} binding)`;
    let test: MemberTest | undefined;
    const isAdvice = strength === 'extensible';
    let doubt: { missing: string; message: string } | undefined;
    const isIdle = ({ type }: Layout, wantsAdvice: boolean) => !isBound(type) || (isAdvice && !wantsAdvice);
    return unless(isIdle, (node, run) => {
      if (!isBound(node.type) || isFormatName(node)) return;
      if (isBlank(node) && (strength !== 'required' || node.slot?.isPrimitive)) return;
      test ??= terminology.valueSet(canonical, from);
      const answer = membership(node, test);
      if (answer === true) return;
      if (answer !== false) {
        // A doubt about an extensible binding could not have been an error.
        const code = isAdvice ? 'not-found' : UNDECIDED;
        const { missing } = answer;
        if (doubt?.missing !== missing)
          doubt = { missing, message: `could not be checked against ${bound}: ${missing}` };
        run.warn(node, code, doubt.message, source);
      } else if (isAdvice) {
        run.warn(
          node,
          'code-invalid',
          `should have a code of ${bound} if one fits, and has ${shownCodes(node)}`,
          source,
        );
      } else if (strength === 'required' || shownCodes(node) !== 'no code') {
        run.error(node, 'code-invalid', `must have a code of ${bound}, but has ${shownCodes(node)}`, source);
      }
    });
  }

  const { strength = '', valueSet } = binding ?? {};
  const maximum = maxValueSetOf(binding);
  return [
    ...(valueSet && (strength === 'required' || strength === 'extensible') ? [check(valueSet, strength)] : []),
    ...(maximum ? [check(maximum, 'maximum')] : []),
  ];
}

const UCUM = 'http://unitsofmeasure.org';

const folded = (display: string): string => display.trim().replace(/\s+/g, ' ').toLowerCase();

/** A Coding or Quantity against its own code system, whatever the binding. */
export function checkCode(node: Node, run: Run, system: string | undefined, version: string | undefined): void {
  const code = node.text('code');
  if (system === undefined || code === undefined) return;
  const { terminology } = run.library;
  const answer = terminology.hasCode(system, code, version);
  // UCUM forbids spaces within an annotation, but they change no meaning and published examples have them.
  if (answer === false && system === UCUM && terminology.hasCode(system, code.replace(/\{[^{}]*\}/g, '{a}')) === true) {
    run.warn(node, 'code-invalid', 'should have only visible ASCII characters between { and }', undefined, '.code');
    return;
  }
  if (answer === false)
    run.error(node, 'code-invalid', `must be a code of ${system}, not ${quoted(code)}`, undefined, '.code');
  const display = answer === true ? node.text('display') : undefined;
  if (display === undefined) return;
  const displays = terminology.displays(system, code, version);
  if (!displays || displays.includes(display) || displays.some((each) => folded(each) === folded(display))) return;
  run.warn(node, 'value', `should be ${quoted(displays[0] ?? '')}, not ${quoted(display)}`, undefined, '.display');
}
