/** How the types that hold codes are members of a value set (terminologies.html#binding). */
import { quoted } from '../outcome.ts';
import { type Answer, some } from '../terminology/answer.ts';
import type { MemberTest } from '../terminology/membership.ts';
import { isA, type Node } from '../validate/node.ts';

const codingsOf = (node: Node): readonly Node[] => (node.type === 'CodeableConcept' ? node.named('coding') : [node]);

export const isCoded = (type: string): boolean =>
  type === 'code' || type === 'CodeableConcept' || type === 'Coding' || isA(type, 'Quantity');

function isMember(coding: Node, test: MemberTest): Answer {
  const system = coding.text('system');
  const code = coding.text('code');
  return system !== undefined && code !== undefined && test(system, code);
}

export function membership(node: Node, test: MemberTest): Answer {
  if (node.slot?.isPrimitive) return typeof node.value === 'string' && test(undefined, node.value);
  return node.type === 'CodeableConcept' ? some(node.named('coding'), isMember, test) : isMember(node, test);
}

/** Whether an element has only extensions, such as the reason why its value is absent. */
export function isBlank({ slot, value, object }: Node): boolean {
  if (slot?.isPrimitive) return value === undefined;
  for (const key in object) if (key !== 'extension' && key !== 'id' && key[0] !== '_') return false;
  return true;
}

/** The codes of an element, as a message shows them. */
export function shownCodes(node: Node): string {
  if (typeof node.value === 'string') return quoted(node.value);
  const codings = codingsOf(node).filter((coding) => coding.text('code'));
  const shown = codings
    .slice(0, 3)
    .map((coding) => `${quoted(coding.text('code') ?? '')} of ${coding.text('system')?.slice(0, 200) ?? 'no system'}`);
  return shown.join(', ') || 'no code';
}
