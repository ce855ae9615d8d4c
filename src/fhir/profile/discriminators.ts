/** Compiles what tells the items of a slice from the others (profiling.html#discriminator). */

import { capitalized } from '../../text/capitalized.ts';
import { elementsOf, isResourceType } from '../definitions.ts';
import { isObject, type Json } from '../resource.ts';
import { type Answer, not, some } from '../terminology/answer.ts';
import { parseExpression, type Syntax } from '../validate/expression/parse.ts';
import { interned } from '../validate/layout.ts';
import { isA, type Node } from '../validate/node.ts';
import { membership } from './codes.ts';
import type { Library, Profile, Run, Unusable } from './run.ts';
import {
  codeOf,
  type Discriminator,
  maxOf,
  ProfileError,
  type StructureDefinition,
  withoutVersion,
} from './structure.ts';
import type { Tree } from './tree.ts';
import { hasType, profilesOf, targetType } from './types.ts';
import { choiceOf, matchesPattern } from './values.ts';

export type Test = (node: Node, run: Run) => Answer;

type Step = { kind: 'child' | 'extension' | 'type'; name: string } | { kind: 'resolve' };

/** An element of a profile. `profile` is set when it is the root of one that a reference led to. */
interface Place {
  tree: Tree;
  from: StructureDefinition;
  profile?: Profile;
}

/** What a kind of discriminator makes of the element at the end of its path. */
interface Kind {
  leaf(place: Place, library: Library): Test | undefined;
  /** Whether a pattern on an ancestor counts. */
  readsPatterns?: true;
  /** Whether the type of a reference's target is all that it needs. */
  needsOnlyType?: true;
}

const patternOf = ({ element }: Tree): Json | undefined => choiceOf(element, 'fixed') ?? choiceOf(element, 'pattern');

const VALUE: Kind = {
  readsPatterns: true,
  leaf({ tree }) {
    const pattern = patternOf(tree);
    return pattern === undefined ? undefined : (node) => matchesPattern(node.value, pattern);
  },
};

/** A value that is given by the rules on its parts, such as a fixed `system` and a fixed `code`. */
const PARTS: Kind = {
  leaf({ tree, from }, library) {
    const parts = tree.children.map((child) => {
      const steps: Step[] = [{ kind: 'child', name: child.name.replace('[x]', '') }];
      return follow({ tree, from }, steps, VALUE, library) ?? follow({ tree, from }, steps, PARTS, library);
    });
    return allOf(parts);
  },
};

const BINDING: Kind = {
  leaf({ tree, from }, { terminology }) {
    const { strength, valueSet } = tree.element.binding ?? {};
    const test = strength === 'required' && valueSet ? terminology.valueSet(valueSet, from) : undefined;
    return test && ((node) => membership(node, test));
  },
};

const PRESENT: Kind = { leaf: ({ tree }) => (tree.element.min ? () => true : undefined) };
const ABSENT: Kind = { leaf: ({ tree }) => (maxOf(tree.element) === 0 ? () => true : undefined) };

function coreTypeCount({ element }: Tree): number | undefined {
  const path = element.base?.path ?? '';
  const dot = path.lastIndexOf('.');
  return elementsOf(path.slice(0, dot)).find(({ name }) => `${name}[x]` === path.slice(dot + 1))?.types.length;
}

const TYPE: Kind = {
  needsOnlyType: true,
  leaf({ tree, from, profile }, library) {
    // Of a choice that allows several types, a slice means those that it names, as in `contentString`.
    const named = tree.name.endsWith('[x]') ? tree.slices.filter(({ element }) => maxOf(element) > 0) : [];
    const isUnnarrowed = named.length > 0 && tree.element.type?.length === coreTypeCount(tree);
    const given = (isUnnarrowed ? named : [tree]).flatMap(({ element }) => element.type ?? []);
    const codes = profile
      ? [profile.type]
      : given.flatMap((type) => {
          const types = profilesOf(type, from, library).map(({ definition }) => definition?.type ?? codeOf(type));
          return codeOf(type) === 'Resource' && types.length > 0 ? types : codeOf(type);
        });
    return codes.length === 0 ? undefined : (node) => codes.some((code) => hasType(node, code));
  },
};

const PROFILE: Kind = {
  leaf(place, library) {
    const { tree, from, profile } = place;
    if (profile) return (node, run) => run.conforms(node, profile);
    const types = tree.element.type ?? [];
    if (types.some(({ targetProfile }) => targetProfile)) return follow(place, [{ kind: 'resolve' }], PROFILE, library);
    const isTelling = tree.name.endsWith('[x]') || types.some((type) => type.profile || isResourceType(codeOf(type)));
    if (!isTelling) return undefined;
    return anyOf(
      types.flatMap((type): Test[] => {
        const fits = (node: Node) => hasType(node, codeOf(type));
        if (!type.profile?.length) return [fits];
        return profilesOf(type, from, library).map((each) => (node, run) => fits(node) && run.conforms(node, each));
      }),
    );
  },
};

function allOf(tests: readonly (Test | undefined)[]): Test | undefined {
  const given = tests.filter((test) => test !== undefined);
  if (given.length < 2) return given[0];
  return (node, run) => {
    let result: Answer = true;
    for (const test of given) {
      const answer = test(node, run);
      if (answer === false) return false;
      if (result === true) result = answer;
    }
    return result;
  };
}

/** Undefined if any alternative has no test, since that one would take every item. */
function anyOf(tests: readonly (Test | undefined)[]): Test | undefined {
  const given = tests.filter((test) => test !== undefined);
  if (given.length < tests.length) return undefined;
  return given.length < 2 ? given[0] : (node, run) => some(given, (test) => test(node, run));
}

export function parsePath(path: string, id: string): Step[] {
  function stepsOf(syntax: Syntax | undefined): Step[] {
    if (!syntax || (syntax.kind === 'variable' && syntax.name === '$this')) return [];
    if (syntax.kind === 'member') {
      // A path may start with the type of the sliced element.
      return !syntax.input && /^[A-Z]/.test(syntax.name)
        ? []
        : [...stepsOf(syntax.input), { kind: 'child', name: syntax.name }];
    }
    if (syntax.kind === 'call') {
      const { name, input, args } = syntax;
      const [argument] = args;
      if (name === 'resolve') return [...stepsOf(input), { kind: 'resolve' }];
      if (name === 'extension' && argument?.kind === 'literal') {
        return [...stepsOf(input), { kind: 'extension', name: String(argument.value) }];
      }
      if ((name === 'ofType' || name === 'as') && argument?.kind === 'member') {
        return [...stepsOf(input), { kind: 'type', name: argument.name }];
      }
    }
    throw new SyntaxError('only names, $this, extension(), ofType() and resolve() are allowed');
  }
  try {
    return stepsOf(parseExpression(path.replaceAll('[x]', '')));
  } catch (error) {
    throw new ProfileError(`has the discriminator path ${path}, which cannot be used: ${(error as Error).message}`, id);
  }
}

/** The URL of the extensions that a slice holds. */
export function urlOf(slice: Tree): string[] {
  const profiles = slice.element.type?.flatMap(({ profile }) => profile ?? []) ?? [];
  if (profiles.length > 0) return profiles.map(withoutVersion);
  const url = slice.children.find(({ name }) => name === 'url');
  const fixed = url && patternOf(url);
  return typeof fixed === 'string' ? [fixed] : [];
}

/** The part of a pattern that lies along a path. */
function along(pattern: Json | undefined, [step, ...rest]: readonly Step[]): Json | undefined {
  if (!step || pattern === undefined) return pattern;
  if (Array.isArray(pattern)) {
    const items = pattern.map((item) => along(item, [step, ...rest])).filter((item) => item !== undefined);
    return items.length > 0 ? items : undefined;
  }
  if (step.kind === 'type') return along(pattern, rest);
  if (step.kind === 'resolve' || !isObject(pattern)) return undefined;
  if (step.kind === 'extension') {
    const extension = [pattern.extension ?? []].flat().find((each) => isObject(each) && each.url === step.name);
    const inner = along(extension, rest);
    return isObject(inner) ? { extension: [{ ...inner, url: step.name }] } : undefined;
  }
  const key =
    step.name in pattern
      ? step.name
      : Object.keys(pattern).find((each) => each.startsWith(step.name) && /[A-Z]/.test(each.charAt(step.name.length)));
  const inner = key === undefined ? undefined : along(pattern[key], rest);
  return key === undefined || inner === undefined ? undefined : { [key]: inner };
}

/** The test that the rules along a path give, from the element itself or else from its type's profiles. */
function follow(place: Place, steps: readonly Step[], kind: Kind, library: Library): Test | undefined {
  const { tree, from } = place;
  const [step, ...rest] = steps;
  const pattern = kind.readsPatterns && step ? along(patternOf(tree), steps) : undefined;
  if (pattern !== undefined) return (node) => matchesPattern(node.value, pattern);
  const own = step ? followStep(place, step, rest, kind, library) : kind.leaf(place, library);
  if (own || (!step && (kind === PRESENT || kind === ABSENT))) return own;
  const profiles = (tree.element.type ?? []).flatMap((type) => profilesOf(type, from, library));
  return anyOf(profiles.map((profile) => within(profile, steps, kind, library)));
}

function within(profile: Profile | Unusable, steps: readonly Step[], kind: Kind, library: Library): Test | undefined {
  if ('missing' in profile) return () => profile;
  return follow({ tree: profile.root, from: profile.definition, profile }, steps, kind, library);
}

function followStep(place: Place, step: Step, rest: readonly Step[], kind: Kind, library: Library): Test | undefined {
  const { tree, from } = place;
  const next = (inner: Tree, steps = rest) => follow({ tree: inner, from }, steps, kind, library);
  if (step.kind === 'resolve') return followReference(place, rest, kind, library);
  if (step.kind === 'type') {
    const slice = tree.slices.find(({ element }) => element.type?.some((type) => codeOf(type) === step.name));
    const test = (slice && next(slice)) ?? next(tree);
    return test && ((node, run) => isA(node.type, step.name) && test(node, run));
  }
  if (step.kind === 'extension') {
    const slice = tree.children
      .find(({ name }) => name === 'extension')
      ?.slices.find((each) => urlOf(each).includes(step.name));
    const test = slice && next(slice);
    return (
      test &&
      ((node, run) => some(node.named('extension'), (each) => each.text('url') === step.name && test(each, run)))
    );
  }
  const child = tree.children.find(({ name }) => name === step.name || name === `${step.name}[x]`);
  if (!child) return followKey(place, step.name, rest, kind, library);
  const name = interned(step.name);
  const onSome = (test: Test | undefined): Test | undefined =>
    test && ((node, run) => some(node.named(name), test, run));
  const isOnlyType = child.name.endsWith('[x]') && child.element.type?.length === 1;
  const required = kind === ABSENT ? [] : child.slices.filter(({ element }) => element.min || isOnlyType);
  return allOf([child, ...required].map((each) => onSome(next(each))));
}

/** A path may name a choice by its key, as in `valueCodeableConcept`. */
function followKey(place: Place, key: string, rest: readonly Step[], kind: Kind, library: Library): Test | undefined {
  for (const { name: choice, element } of place.tree.children) {
    const name = choice.replace('[x]', '');
    const type = element.type?.map(codeOf).find((code) => name + capitalized(code) === key);
    if (type && name !== choice)
      return followStep(place, { kind: 'child', name }, [{ kind: 'type', name: type }, ...rest], kind, library);
  }
  return undefined;
}

function followReference({ tree, from }: Place, rest: readonly Step[], kind: Kind, library: Library): Test | undefined {
  const canonicals = tree.element.type?.flatMap(({ targetProfile }) => targetProfile ?? []) ?? [];
  return anyOf(
    canonicals.map((canonical): Test | undefined => {
      const profile = library.profile(canonical, from);
      const test = within(profile, rest, kind, library);
      const wanted = profile.definition?.type;
      // Any resource of the type meets R4's own definition of it.
      const isTypeEnough = rest.length === 0 && (kind.needsOnlyType || profile.definition?.derivation !== 'constraint');
      return (
        test &&
        ((node, run) => {
          const type = targetType(node, run);
          if (type && wanted && (isTypeEnough || !isA(type, wanted))) return isA(type, wanted);
          const target = run.resolver.resolve(node);
          return target ? test(target, run) : { missing: `the target of ${node.path} is not at hand` };
        })
      );
    }),
  );
}

/** Undefined if the slice says nothing at any of the discriminators' paths. */
export function membershipTest(
  slice: Tree,
  discriminators: readonly Discriminator[],
  from: StructureDefinition,
  library: Library,
): Test | undefined {
  const urls = slice.name.endsWith('xtension') ? urlOf(slice) : [];
  const byUrl: Test | undefined = urls.length > 0 ? (node) => urls.includes(node.text('url') ?? '') : undefined;
  const tests = discriminators.map(({ type, path }) => {
    if (byUrl && path === 'url') return undefined;
    const steps = parsePath(path, slice.element.id ?? slice.element.path);
    const by = (kind: Kind) => follow({ tree: slice, from }, steps, kind, library);
    const absent = by(ABSENT);
    if (absent && steps.length > 0) return (node: Node, run: Run) => not(absent(node, run));
    if (type === 'exists') return by(PRESENT);
    if (type === 'type') return by(TYPE);
    return type === 'profile' ? by(PROFILE) : (by(VALUE) ?? by(PARTS) ?? by(BINDING));
  });
  return allOf([byUrl, ...tests]);
}
