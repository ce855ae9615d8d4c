// The types that `only` leaves to an element, and those of a new element.
import { boundsOf, plain } from '../lint/entity.ts';
import { groupWords, isTypeGroup, type Token } from '../syntax/tokens.ts';
import type { Statement } from '../syntax/tree.ts';
import { type Element, newElement, type TypeRef } from './element.ts';
import { closest, type Fault, listOf, type Part, partOf, type Report } from './faults.ts';
import type { Model } from './model.ts';
import { childNames, type Place } from './paths.ts';
import { CORE, isTraced, lineageOf, type Structure } from './structure.ts';

/** A type as a rule names it. */
interface Named {
  readonly part: Part;
  /** `Reference`, `canonical` or `CodeableReference` if it is a target of one. */
  readonly via: string | undefined;
  readonly structure: Structure | undefined;
}

const GROUP_CODES: Partial<Record<Token['kind'], string>> = {
  reference: 'Reference',
  canonical: 'canonical',
  codeableReference: 'CodeableReference',
};

/** The fault of a word such as `Refernce(Patient)`. */
export function misspeltGroup({ kind, text, start }: Token): Fault | undefined {
  const word = kind === 'word' ? /^[A-Za-z]+(?=\((?!exactly))/.exec(text)?.[0] : undefined;
  const meant = word && closest(word, ['Reference', 'Canonical', 'CodeableReference']);
  if (!word || !meant) return undefined;
  return { ruleId: 'correctness/unknown-name', part: { start, text: word }, meant, message: `FSH has no ${word}(…).` };
}

function namedTypes(tokens: readonly Token[], model: Model, report: Report): Named[] {
  return tokens.flatMap((token) => {
    if (token.kind === 'or') return [];
    const misspelt = misspeltGroup(token);
    if (misspelt) report(misspelt);
    const names = isTypeGroup(token) ? groupWords(token).filter((word) => word !== 'or') : [token.text];
    return names.map((name) => {
      const part = partOf(token, name);
      const structure = model.structure(name);
      const [bare = '', version = ''] = name.split('|');
      if (/^[A-Z]/.test(version) && model.structure(version)) {
        const message = `After "|" comes a version, so this allows only ${bare}. Types are separated by "or".`;
        report({ ruleId: 'suspicious/fused-types', part, message, meant: name.replaceAll('|', ' or ') });
      } else if (!structure && !/[()]/.test(name) && !model.has('StructureDefinition', name)) {
        model.missing('correctness/unknown-name', 'StructureDefinition', part).forEach(report);
      }
      return { part, via: GROUP_CODES[token.kind], structure };
    });
  });
}

/** Whether a structure is one of `urls` or derives from one, or may do so through one that is not at hand. */
function mayDerive(structure: Structure, urls: readonly string[], model: Model): boolean {
  const lineage = lineageOf(structure);
  if (urls.length === 0 || !isTraced(lineage) || lineage.some(({ imposes }) => imposes)) return true;
  return urls.some((url) => {
    const allowed = model.structure(url);
    return !allowed || lineage.some((ancestor) => ancestor.url === allowed.url);
  });
}

function fits({ via, structure }: Named, { code, profiles, targets }: TypeRef, model: Model): boolean {
  if (via) {
    const isSameKind = code === via || (via === 'Reference' && code === 'CodeableReference');
    return isSameKind && (!structure || structure.kind === 'logical' || mayDerive(structure, targets, model));
  }
  const type = model.type(code);
  if (!structure?.type || !type) return true;
  // Only an abstract type may be narrowed to one that specializes it.
  const isKind = structure.type === type.type || (type.isAbstract && mayDerive(structure, [type.url], model));
  return isKind && mayDerive(structure, profiles, model);
}

function describe(types: readonly TypeRef[], model: Model): string[] {
  const nameOf = (url: string) => model.structure(url)?.name ?? url;
  return types.flatMap(({ code, profiles, targets }) => {
    if (targets.length > 0) return `${code === 'canonical' ? 'Canonical' : code}(${targets.map(nameOf).join(' or ')})`;
    return profiles.length > 0
      ? profiles.map(nameOf)
      : nameOf(code.includes(':') ? code : CORE + code).replace(CORE, '');
  });
}

export const describeTypes = (element: Element, model: Model): string => listOf(describe(element.types ?? [], model));

/** Undefined if one of the types is not known. `before` tells the type of a profile that is not at hand. */
function typeRefsOf(named: readonly Named[], before: readonly TypeRef[], model: Model): TypeRef[] | undefined {
  const types = new Map<string, { code: string; profiles: string[]; targets: string[] }>();
  for (const { part, via, structure } of named) {
    const sole = before.length === 1 && model.type(before[0]?.code ?? '')?.isAbstract === false ? before[0] : undefined;
    const code = via ?? structure?.type ?? sole?.code;
    if (!code) return undefined;
    const type = types.get(code) ?? { code, profiles: [], targets: [] };
    types.set(code, type);
    const url = (structure?.url ?? model.keyOf(part.text)) + model.versionOf(part.text);
    if (via) type.targets.push(url);
    else if (structure?.isProfile ?? true) type.profiles.push(url);
    if (!via && type.targets.length === 0) type.targets.push(...(before.find((it) => it.code === code)?.targets ?? []));
  }
  // A type that is also named without a profile is not held to one.
  const bare = named.flatMap(({ via, structure }) => (!via && structure?.isProfile === false ? structure.type : []));
  return [...types.values()].map((type) => (bare.includes(type.code) ? { ...type, profiles: [] } : type));
}

export function constrainTypes(
  path: string,
  place: Place,
  tokens: readonly Token[],
  model: Model,
  report: Report,
): void {
  const { element } = place;
  const named = namedTypes(tokens, model, report);
  const before = element.types ?? [];
  const misfits = before.length === 0 ? [] : named.filter((type) => !before.some((old) => fits(type, old, model)));
  for (const { part, via } of misfits) {
    const type = via ? `${via === 'canonical' ? 'Canonical' : via}(${part.text})` : part.text;
    const message = `${path} is ${describeTypes(element, model)}, so it cannot be ${type}.`;
    report({ ruleId: 'correctness/invalid-type', part, message });
  }
  if (misfits.length > 0) return;
  const types = typeRefsOf(named, before, model);
  if (!place.isTarget) element.types = types;
  else {
    const added = types?.flatMap(({ targets }) => targets) ?? [];
    element.types = before.map((type) =>
      type.targets.length > 0 ? { ...type, targets: [...type.targets, ...added] } : type,
    );
  }
}

/** An element of a Logical or Resource. */
export function addElement(parent: Place, name: string, { tokens }: Statement, model: Model, report: Report): void {
  const fail = (message: string, part = tokens[1]) => report({ ruleId: 'correctness/invalid-element', part, message });
  const texts = tokens.filter(({ kind }) => kind === 'string' || kind === 'multiline');
  const rest = tokens.slice(3, -texts.length).filter(({ kind }) => kind !== 'flag' && kind !== 'modifier');
  const reference = rest[0]?.kind === 'contentReference' ? rest[1]?.text : undefined;
  const types = reference ? [] : typeRefsOf(namedTypes(rest, model, report), [], model);
  const mustSupport = tokens.find(({ kind, text }) => kind === 'flag' && text === 'MS');
  if (mustSupport) fail('Only a profile may use MS, not a new element.', mustSupport);
  if (childNames(parent, model).includes(name)) fail(`${parent.name} already has an element ${name}.`);
  else if (!/^[^\s,:;'"/|?!@#$%&*()[\]{}]{1,64}(?:\[x\])?$/.test(name)) fail(`${name} is no name for an element.`);
  else if (types && types.length > 1 && !name.endsWith('[x]'))
    fail(`An element with several types is named ${name}[x].`);
  const { min = 0, max = Infinity } = boundsOf(tokens[2] as Token);
  const [short, definition] = texts.map(plain);
  const facts = {
    owner: parent.element,
    min,
    max,

    types,
    contentReference: reference,
    short,
    definition,
  };
  parent.element.children.set(name, newElement(facts));
}
