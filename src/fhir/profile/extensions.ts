/** Checks an extension against its definition, wherever it is (defining-extensions.html). */

import { quoted } from '../outcome.ts';
import { isA, isCanonical, type Node } from '../validate/node.ts';
import { isAbsolute } from '../validate/resolve.ts';
import { urlOf } from './discriminators.ts';
import { FURTHER_PLACES } from './further-places.ts';
import { expressionOf } from './invariants.ts';
import { type Check, type Expression, PINNED, type Profile, type Run, UNDECIDED, type Unusable } from './run.ts';
import { withoutVersion } from './structure.ts';

type Context = { type: string; expression: string };
type PlaceTest = (host: Node, run: Run) => boolean;

/** R4 defines an extension for each element of the other releases, with no StructureDefinition (versions.html). */
const OF_ANOTHER_RELEASE = /^http:\/\/hl7\.org\/fhir\/\d\.\d\/StructureDefinition\/extension-/;

/** SMART has added parts to this extension since R4 published its definition. */
const OAUTH_URIS = 'http://fhir-registry.smarthealthit.org/StructureDefinition/oauth-uris';

/** What a definition says beyond its elements. Each is compiled on first use. */
interface Rules {
  /** The URLs of a complex extension's parts. */
  parts?: string[];
  checkContext: Check;
}

const compiled = new WeakMap<Profile, Rules>();

function rulesOf(profile: Profile): Rules {
  let rules = compiled.get(profile);
  if (!rules) {
    let check: Check | undefined;
    rules = {
      parts: undefined,
      checkContext(node, run) {
        check ??= contextCheck(profile);
        check(node, run);
      },
    };
    compiled.set(profile, rules);
  }
  return rules;
}

function partsOf(profile: Profile): string[] {
  const rules = rulesOf(profile);
  rules.parts ??= profile.root.children.find((child) => child.name === 'extension')?.slices.flatMap(urlOf) ?? [];
  return rules.parts;
}

export function definitionOf(extension: Node, run: Run): Profile | Unusable | undefined {
  const url = extension.text('url');
  if (url === undefined || !isAbsolute(url)) return undefined;
  return extension.noted<Profile>(PINNED) ?? run.library.profile(withoutVersion(url));
}

export const checkExtension: Check = (node, run) => {
  const { parent } = node;
  const url = node.text('url');
  if (url === undefined || !parent) return;
  const isModifier = node.slot?.name === 'modifierExtension';
  if (parent.type === 'Extension' && !isAbsolute(url)) return checkPart(node, url, parent, run);
  const profile = definitionOf(node, run);
  if (!profile?.definition) {
    if (isModifier && !OF_ANOTHER_RELEASE.test(url))
      run.error(node, 'extension', `is the modifier ${url.slice(0, 300)}, whose definition is not loaded`);
    else run.warn(node, 'extension', `was not checked, since no definition of ${url.slice(0, 300)} is loaded`);
    return;
  }
  if ('missing' in profile) return run.warn(node, UNDECIDED, `could not be checked: ${profile.missing}`);
  if (profile.type !== 'Extension') return run.error(node, 'extension', `names ${url}, which is not an extension`);
  if (isModifier !== (profile.root.element.isModifier === true)) {
    const message = isModifier
      ? 'is not a modifier, so it belongs in extension'
      : 'is a modifier, so it belongs in modifierExtension';
    run.error(node, 'extension', message, profile.label);
  }
  run.keep(run.trial(node, rulesOf(profile).checkContext));
  run.keep(run.against(node, profile));
};

/** The parts of a complex extension have bare names, which its definition must list. */
function checkPart(node: Node, name: string, parent: Node, run: Run): void {
  const profile = definitionOf(parent, run);
  if (!profile || 'missing' in profile || profile.definition.url === OAUTH_URIS) return;
  const parts = partsOf(profile);
  if (parts.length === 0 || parts.includes(name)) return;
  run.error(node, 'extension', `must be one of the parts ${parts.join(', ')}, not ${quoted(name)}`, profile.label);
}

function contextCheck({ definition, label }: Profile): Check {
  const { context = [], contextInvariant = [], url = '' } = definition;
  const places = [...context.map(placeTest), ...(FURTHER_PLACES.get(url) ?? []).map(pathTest)];
  const invariants = contextInvariant.map((text) => ({
    text,
    expression: expressionOf(text.replaceAll('%extension', `extension('${url}')`), false),
  }));
  return (node, run) => {
    const host = node.parent as Node;
    if (context.length > 0 && !isAtAny(places, host, run)) {
      const allowed = context.map(({ expression }) => expression).join(', ');
      return run.error(node, 'extension', `is allowed only on ${allowed}, not on ${host.path}`, label);
    }
    for (const { text, expression } of invariants) {
      const result = run.evaluate(expression, host);
      if (result === false) run.error(node, 'invariant', `is allowed only where ${text}`, label);
      else if (result && result !== true) {
        run.warn(node, UNDECIDED, `could not be checked against ${text}: ${result.missing}`, label);
      }
    }
  };
}

function isAtAny(places: readonly PlaceTest[], host: Node, run: Run): boolean {
  for (const fits of places) if (fits(host, run)) return true;
  return false;
}

function placeTest({ type, expression }: Context): PlaceTest {
  if (type === 'element') return pathTest(expression.slice(expression.indexOf('#') + 1).replace(/:[^.]+/g, ''));
  if (type !== 'extension') {
    const selector = expressionOf(expression, false);
    return (host, run) => isSelected(host, selector, run);
  }
  // An extension's value is as good as the extension, and a part is named `url#part`.
  const [canonical = '', part] = expression.split('#');
  const url = withoutVersion(canonical);
  return (host) => {
    const extension = host.type !== 'Extension' && host.parent?.type === 'Extension' ? host.parent : host;
    if (extension.type !== 'Extension') return false;
    if (part === undefined) return extension.text('url') === url;
    return extension.text('url') === part && extension.parent?.text('url') === url;
  };
}

/** The expression starts from the resource, or from any element on the way to the extension. */
function isSelected(host: Node, expression: Expression, run: Run): boolean {
  for (let start: Node | undefined = host; start; start = start === start.resource ? undefined : start.parent) {
    const selected = run.select(expression, start);
    if (!selected || selected.has(host) || (start === host && selected.has(true))) return true;
  }
  return false;
}

/** Whether an element is of a type, or at a path that starts from one. */
function pathTest(path: string): (node: Node) => boolean {
  // R4 puts extensions whose context is Element on resources too.
  if (path === 'Element') return () => true;
  if (path === 'CanonicalResource' || path === 'MetadataResource')
    return (node) => node.resource === node && isCanonical(node.type);
  if (path.endsWith('.*')) return (node) => node.resource.type === path.slice(0, -2);
  const dot = path.lastIndexOf('.');
  const name = path.slice(dot + 1).replace('[x]', '');
  let isParent: ((node: Node) => boolean) | undefined;
  return ({ type, parent, slot }) => {
    if (isA(type, path)) return true;
    if (dot <= 0 || !parent || (slot?.name !== name && slot?.key !== name)) return false;
    isParent ??= pathTest(path.slice(0, dot));
    return isParent(parent);
  };
}
