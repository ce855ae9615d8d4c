/** Where a conformance resource repeats what another defines, the two must agree. One that is not loaded is passed over. */
import { quoted } from '../../outcome.ts';
import type { Resource } from '../../resource.ts';
import { DEFINITION_TYPES, type DefinitionType, isDefinitionType } from '../../terminology/core.ts';
import type { Node } from '../../validate/node.ts';
import { coreElement } from '../compile.ts';
import type { Check, Run } from '../run.ts';
import { CORE } from '../structure.ts';

type Kind = DefinitionType | 'SearchParameter';

function definitionAt(node: Node, name: string, type: Kind, run: Run): Resource | undefined {
  const canonical = node.text(name);
  const { canonicals } = run.library;
  if (canonical === undefined) return undefined;
  if (type !== 'SearchParameter') return canonicals.resolve(type, canonical);
  return canonicals.list(type).find(({ url, version }) => canonical === url || canonical === `${url}|${version}`);
}

/** The node's `type` is that of the definition which its element `name` refers to. */
const hasTypeOf =
  (name: string, type: Kind): Check =>
  (node, run) => {
    const [wanted, given] = [definitionAt(node, name, type, run)?.type, node.text('type')];
    if (typeof wanted !== 'string' || given === undefined || given === wanted) return;
    run.error(node, 'value', `must be ${wanted}, as in its ${name}, not ${quoted(given)}`, undefined, '.type');
  };

const targetTypes = new Map<string, string[]>();

/** The types that R4 lets a canonical name. There are none if it may name any. */
function targetTypesAt(path: string): string[] {
  const types =
    targetTypes.get(path) ??
    ((coreElement(path) ?? coreElement(`${path}[x]`))?.type ?? [])
      .flatMap(({ code, targetProfile = [] }) => (code === 'canonical' ? targetProfile : []))
      .map((profile) => profile.slice(CORE.length));
  targetTypes.set(path, types);
  return types.includes('Resource') ? [] : types;
}

const namesAllowedType: Check = (node, run) => {
  const { value, slot } = node;
  if (typeof value !== 'string' || !slot) return;
  const allowed = targetTypesAt(`${slot.owner}.${slot.name}`);
  const isLoaded = (type: string) => isDefinitionType(type) && run.library.canonicals.resolve(type, value);
  let found: string | undefined;
  if (value.startsWith('#')) {
    found = run.resolver.resolve(node)?.type;
    if (!found) run.error(node, 'not-found', `refers to ${quoted(value)}, which is not a contained resource`);
  } else if (allowed.length > 0 && !allowed.some(isLoaded)) found = DEFINITION_TYPES.find(isLoaded);
  if (found && allowed.length > 0 && !allowed.includes(found))
    run.error(node, 'value', `must refer to ${allowed.join(' or ')}, not to ${found}`);
};

export const AGREEMENT_RULES: readonly (readonly [string, Check])[] = [
  ['CapabilityStatement.rest.resource.searchParam', hasTypeOf('definition', 'SearchParameter')],
  ['CapabilityStatement.rest.resource', hasTypeOf('profile', 'StructureDefinition')],
  ['SearchParameter', hasTypeOf('derivedFrom', 'SearchParameter')],
  ['ImplementationGuide.global', hasTypeOf('profile', 'StructureDefinition')],
  ['canonical', namesAllowedType],
];
