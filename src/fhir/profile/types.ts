/** The rules in an element's types: which are allowed, their profiles, and the targets of references. */

import { isResourceType } from '../definitions.ts';
import { isA, type Node } from '../validate/node.ts';
import { declaredType, literalType } from '../validate/resolve.ts';
import { aggregationChecks } from './aggregation.ts';
import { unless } from './narrow.ts';
import {
  type Check,
  firstError,
  type Library,
  PINNED,
  type Profile,
  type Run,
  reasonOf,
  UNDECIDED,
  type Unusable,
} from './run.ts';
import {
  CORE,
  codeOf,
  type ElementDefinition,
  extensionValue,
  type StructureDefinition,
  type TypeReference,
  withoutVersion,
} from './structure.ts';

type Candidate = Profile | Unusable;

const isUsable = (candidate: Candidate): candidate is Profile => !('missing' in candidate);

const typeOf = (candidate: Candidate): string | undefined =>
  isUsable(candidate) ? candidate.type : candidate.definition?.type;

export const hasType = (node: Node, code: string): boolean =>
  node.slot?.property.element.choice ? node.type === code : isA(node.type, code);

/** The type that a canonical names, if it is R4's own definition of a resource. */
function coreType(canonical: string): string | undefined {
  const name = canonical.startsWith(CORE) ? withoutVersion(canonical).slice(CORE.length) : '';
  return isResourceType(name) || name === 'Resource' || name === 'DomainResource' ? name : undefined;
}

export function profilesOf(type: TypeReference, from: StructureDefinition, library: Library): Candidate[] {
  return (type.profile ?? []).map((canonical, at) =>
    library.profile(canonical, from, extensionValue(type._profile?.[at], 'elementdefinition-profile-element')),
  );
}

/** The type of a reference's target, as far as the reference or the resources at hand tell. */
export function targetType(reference: Node, run: Run): string | undefined {
  let type = reference.noted<string>(targetType);
  if (type === undefined) {
    type =
      run.resolver.resolve(reference)?.type ??
      literalType(reference.text('reference') ?? '') ??
      declaredType(reference);
    if (type) reference.note(targetType, type);
  }
  return type;
}

export function typeChecks(
  element: ElementDefinition,
  from: StructureDefinition,
  library: Library,
  source: string,
): Check[] {
  const types = element.type ?? [];
  const codes = [...new Set(types.map(codeOf))];
  const checks = aggregationChecks(types, source);
  const isOpen = (element.base?.path ?? element.path).endsWith('[x]') || codes.some(isResourceType);
  if (isOpen && codes.length > 0 && element.path.includes('.')) {
    const check: Check = (node, run) => {
      if (codes.some((code) => hasType(node, code))) return;
      run.error(node, 'structure', `must be of type ${codes.join(' or ')}, not ${node.type}`, source);
    };
    checks.push(unless(({ type }) => codes.includes(type), check));
  }
  for (const code of codes) {
    const same = types.filter((type) => codeOf(type) === code);
    const applies = (node: Node) => (codes.length === 1 && !isOpen ? true : hasType(node, code));
    if (same.every(({ profile }) => profile?.length)) {
      const check = profileCheck(() => same.flatMap((type) => profilesOf(type, from, library)), source);
      checks.push((node, run) => applies(node) && check(node, run));
    }
    if (code === 'Reference' && same.every(({ targetProfile }) => targetProfile?.length)) {
      const check = targetCheck(
        same.flatMap(({ targetProfile = [] }) => targetProfile),
        from,
        library,
        source,
      );
      checks.push((node, run) => node.type === code && check(node, run));
    }
  }
  return checks;
}

/** Profiles are looked up on first use, since they may name each other. */
function profileCheck(find: () => Candidate[], source: string): Check {
  let candidates: Candidate[] | undefined;
  return (node, run) => {
    candidates ??= find();
    // An element of the type Resource may list profiles of several types.
    const fitting =
      node.resource === node ? candidates.filter((each) => isA(node.type, typeOf(each) ?? node.type)) : candidates;
    const [only] = fitting;
    if (!only) {
      run.error(
        node,
        'structure',
        `must be of type ${[...new Set(candidates.map(typeOf))].join(' or ')}, not ${node.type}`,
        source,
      );
    } else if (fitting.length === 1 && isUsable(only)) {
      if (node.type === 'Extension') node.note(PINNED, only);
      run.keep(run.against(node, only));
    } else meetOne(node, node, fitting, run, source);
  };
}

/** `at` is `node` itself, or the reference to it. */
function meetOne(at: Node, node: Node, candidates: readonly Candidate[], run: Run, source: string): void {
  const profiles = candidates.filter(isUsable);
  const failures = [];
  for (const profile of profiles) {
    const findings = run.against(node, profile);
    const error = firstError(findings);
    if (!error) {
      // Of a target's warnings, only its own are passed on, so that a chain of references takes linear time.
      run.keep(at === node ? findings : findings.filter((each) => each.node.resource === node));
      return;
    }
    failures.push({ findings, error });
  }
  const unusable = candidates.find((candidate) => 'missing' in candidate);
  if (unusable) {
    run.warn(at, UNDECIDED, `could not be checked: ${unusable.missing}`, source);
    return;
  }
  const [nearest] = failures.sort((a, b) => a.findings.length - b.findings.length);
  if (!nearest) return;
  const wanted = `${at === node ? 'meet' : 'refer to a resource that meets'} ${profiles.map(({ label }) => label).join(' or ')}`;
  // With several profiles, the faults against any one of them are not the resource's faults.
  const causes = profiles.length === 1 ? nearest.findings : undefined;
  const message = `must ${wanted}, but ${reasonOf(nearest.error).slice(0, 600)}`;
  run.findings.push({ severity: 'error', code: 'structure', node: at, message, source, causes });
}

function targetCheck(canonicals: string[], from: StructureDefinition, library: Library, source: string): Check {
  const plain = canonicals.flatMap((canonical) => coreType(canonical) ?? []);
  let candidates: Candidate[] | undefined;
  return (node, run) => {
    const type = targetType(node, run);
    if (!type || plain.some((allowed) => isA(type, allowed))) return;
    // R4's own rule has been reported.
    if (node.slot?.property.element.targets?.includes(type) === false) return;
    candidates ??= canonicals.filter((each) => !coreType(each)).map((each) => library.profile(each, from));
    const fitting = candidates.filter((candidate) => isA(type, typeOf(candidate) ?? type));
    const [first] = fitting;
    if (!first) {
      const allowed = new Set([...plain, ...candidates.map(typeOf)]);
      return run.error(node, 'value', `must refer to ${[...allowed].join(' or ')}, not to ${type}`, source);
    }
    const target = run.resolver.resolve(node);
    if (!target) {
      if (!fitting.some(typeOf)) meetOne(node, node, fitting, run, source);
    } else if (!run.isTooDeep) meetOne(node, target, fitting, run, source);
    else if (fitting.length === 1 && isUsable(first)) run.postponed.push([target, first]);
    else run.warn(node, UNDECIDED, 'could not be checked: the chain of references is too long', source);
  };
}

/** R4's own rule on the types that a reference may point to. */
export function coreTargetCheck(targets: readonly string[]): Check {
  return (node, run) => {
    const type = targetType(node, run);
    if (type && !targets.includes(type))
      run.error(node, 'value', `must refer to ${targets.join(' or ')}, not to ${type}`);
  };
}
