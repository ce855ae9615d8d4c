import type { Extension } from '../specs.ts';

interface Spec {
  kind: string;
  name: string;
  members?: readonly Spec[];
}

/** Throws if two surfaces, or two members of one, have the same name. Nothing is ever replaced in silence. */
export function refuseDuplicates(extensions: readonly Extension[]): void {
  const owners = new Map<string, string>();

  function claim(label: string, spec: Spec, owner: string): void {
    if (owners.has(label)) throw new Error(`${label} is already defined by "${owners.get(label)}"; rename one of them`);
    owners.set(label, owner);
    for (const member of spec.members ?? []) claim(`"${member.name}" of ${label}`, member, owner);
  }

  for (const { name, surfaces } of extensions) {
    for (const spec of surfaces)
      claim(`the ${spec.kind === 'module' ? 'module' : 'global'} "${spec.name}"`, spec, name);
  }
}
