/** Where a profile wants a reference's target to be, and whether the reference names a version (elementdefinition.html). */
import type { Node } from '../validate/node.ts';
import type { Check, Run } from './run.ts';
import type { TypeReference } from './structure.ts';

/** A target in the same Bundle is also `referenced`. Outside a Bundle, nothing tells that it will not be bundled. */
function modesOf(node: Node, reference: string, run: Run): string[] {
  if (reference.startsWith('#')) return ['contained'];
  const isInBundle = node.rootResource.parent?.type === 'Bundle.entry';
  return isInBundle && !run.resolver.resolve(node) ? ['referenced'] : ['referenced', 'bundled'];
}

export function aggregationChecks(types: readonly TypeReference[], source: string): Check[] {
  const references = types.filter(({ code }) => code === 'Reference');
  const modes = references.every(({ aggregation }) => aggregation)
    ? references.flatMap((type) => type.aggregation)
    : [];
  const versioning = references.length === 1 ? (references[0]?.versioning ?? 'either') : 'either';
  if (modes.length === 0 && versioning === 'either') return [];
  const check: Check = (node, run) => {
    if (node.type !== 'Reference') return;
    const reference = node.text('reference');
    if (reference === undefined) {
      run.warn(node, 'required', 'should be given, since the profile says where the target is', source, '.reference');
    } else if (modes.length > 0 && !modesOf(node, reference, run).some((mode) => modes.includes(mode))) {
      run.error(node, 'structure', `must refer to a resource that is ${modes.join(' or ')}`, source);
    } else if (versioning !== 'either' && !reference.startsWith('#')) {
      const isSpecific = versioning === 'specific';
      if (reference.includes('/_history/') === isSpecific) return;
      run.error(node, 'value', `${isSpecific ? 'must' : 'may not'} name a version of its target`, source, '.reference');
    }
  };
  return [check];
}
