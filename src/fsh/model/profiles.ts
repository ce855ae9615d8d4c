// Builds the structure of a Profile, Extension, Logical or Resource from its parent and its rules.
import { caretToken, metadata, nameToken } from '../lint/entity.ts';
import type { Rule } from '../lint/expand.ts';
import { keywordOf } from '../syntax/tokens.ts';
import type { Entity } from '../syntax/tree.ts';
import { applyRule } from './constraints.ts';
import { copyOf, type Element, newElement } from './element.ts';
import { type Fault, partOf, reporter } from './faults.ts';
import { isUri, type Model } from './model.ts';
import { childOf, type Place, rootPlace, segmentsOf, step, Walker } from './paths.ts';
import { CORE, type Structure } from './structure.ts';
import { addElement } from './types.ts';

const DEFAULT_PARENTS: Partial<Record<Entity['kind'], string>> = {
  Extension: `${CORE}Extension`,
  Logical: `${CORE}Base`,
  Resource: `${CORE}DomainResource`,
};

export function authoredStructure(entity: Entity, model: Model): Structure {
  const { project } = model;
  const isProfile = entity.kind === 'Profile' || entity.kind === 'Extension';
  const url = model.urlOf(entity);
  const faults: Fault[] = [];
  let root: Element | undefined;
  let parent: Structure | null | undefined = null;
  const structure: Structure = {
    name: entity.name,
    url,
    entity,
    isProfile,
    get parent() {
      if (parent === null) parent = parentOf(entity, model);
      return parent;
    },
    get type() {
      if (entity.kind === 'Extension') return 'Extension';
      return isProfile ? this.parent?.type : url;
    },
    get kind() {
      return isProfile ? this.parent?.kind : entity.kind.toLowerCase();
    },
    get isAbstract() {
      return project.fieldOf(entity, 'abstract')?.text === 'true';
    },
    get imposes() {
      const words = project.expansionOf(entity).rules.flatMap(({ path, statement }) => (path ? [] : statement.tokens));
      return words.some(({ text }) => text.split(/[[\]]/).some((name) => /impose/i.test(model.keyOf(name))));
    },
    get root() {
      if (root) return root;
      // A profile may use itself as a type, and then finds its root half built.
      root = newElement({ isPartial: true });
      const inherited = this.parent?.root;
      if (inherited) root = copyOf(inherited);
      root.isPartial ||= !project.isWhole(entity);
      build(structure, entity, root, model, faults);
      return root;
    },
    get faults() {
      return this.root && faults;
    },
  };
  return structure;
}

/** Undefined in a cycle, which has a rule of its own. */
function parentOf(entity: Entity, model: Model): Structure | undefined {
  const name = metadata(entity, 'Parent')?.text ?? DEFAULT_PARENTS[entity.kind];
  const seen = new Set<Entity>();
  for (let at: Entity | undefined = entity; at; ) {
    if (seen.has(at)) return undefined;
    seen.add(at);
    const above: string | undefined = metadata(at, 'Parent')?.text;
    at = above === undefined ? undefined : model.entity('StructureDefinition', above);
  }
  return name === undefined ? undefined : model.structure(name);
}

function build(structure: Structure, entity: Entity, root: Element, model: Model, faults: Fault[]): void {
  checkParent(structure, entity, model, faults);
  const top = rootPlace(structure, root);
  const walker = new Walker(top, model, 'edit', faults);
  const { rules } = model.project.expansionOf(entity);
  const url = entity.kind === 'Extension' ? childOf(top, 'url', model, true) : undefined;
  // An extension of another extension keeps that one's URL.
  if (url && structure.parent?.type) url.element.assigned ??= { isExact: true, key: structure.url };
  const applied = {
    entity,
    model,
    bounded: new Set<Element>(),
    ruled: new Set<Element>(),
    values: new Map<string, string>(),
  };
  for (const rule of rules) {
    const report = reporter(faults, rule);
    if (rule.statement.kind === 'element') {
      const dot = rule.path.lastIndexOf('.');
      const parent = walker.follow(rule, rule.path.slice(0, Math.max(dot, 0)));
      if (parent) addElement(parent, rule.path.slice(dot + 1), rule.statement, model, report);
    } else if (rule.path !== '' || !caretToken(rule.statement)) {
      const field = rule.statement.kind === 'assignment' ? fieldMeant(rule, top, model) : undefined;
      const place = field ? void report(field) : walker.follow(rule);
      if (place) applyRule(rule, place, applied, report);
    }
  }
  if (entity.kind === 'Extension') {
    settleExtension(top, '', rules, model, faults);
    checkContexts(entity, model, faults);
  }
}

/** `* status = #draft` on a resource without a status means `^status`. */
function fieldMeant({ path, statement }: Rule, top: Place, model: Model): Fault | undefined {
  const name = /^\w+/.exec(path)?.[0] ?? '';
  const part = statement.tokens[1];
  const fields = model.type('StructureDefinition')?.root.children;
  if (part?.text !== path || !fields?.has(name) || childOf(top, name, model)) return undefined;
  const message = `${top.name} has no element ${name}; a field of the definition starts with a caret.`;
  return { ruleId: 'correctness/unknown-element', message, part, meant: `^${path}` };
}

function checkParent({ parent }: Structure, entity: Entity, model: Model, faults: Fault[]): void {
  const part = metadata(entity, 'Parent');
  const ruleId = 'correctness/profile-parent-valid';
  if (!part) return;
  if (!model.has('StructureDefinition', part.text) && !parent)
    faults.push(...model.missing(ruleId, 'StructureDefinition', part));
  if (!parent?.type) return;
  const refuse = (wanted: string) => {
    faults.push({ ruleId, part, message: `The parent of ${entity.name} must be ${wanted}; ${part.text} is not.` });
  };
  if (entity.kind === 'Extension' && parent.type !== 'Extension') refuse('an extension');
  else if (entity.kind === 'Resource' && parent.type !== 'Resource' && parent.type !== 'DomainResource') {
    refuse('Resource or DomainResource');
  } else if (entity.kind === 'Logical' && parent.isProfile && parent.kind !== 'logical') {
    refuse('a logical model, a resource or a type');
  }
}

/** An extension has a value or sub-extensions. Rules about one prohibit the other. */
function settleExtension(place: Place, prefix: string, rules: readonly Rule[], model: Model, faults: Fault[]): void {
  const firstAbout = (name: RegExp) =>
    rules.find(({ path, statement }) => {
      const segments = path.startsWith(prefix) ? segmentsOf(path.slice(prefix.length)) : undefined;
      const prohibits = statement.kind === 'cardinality' && statement.tokens[2]?.text.endsWith('.0');
      return !prohibits && name.test(segments?.[0]?.name ?? '') && (prefix !== '' || segments?.length === 1);
    });
  const [value, parts] = [firstAbout(/^value/), firstAbout(/^extension$/)];
  if (value && parts) {
    const rule = rules.indexOf(value) > rules.indexOf(parts) ? value : parts;
    const message = 'An extension has either a value or sub-extensions, not both.';
    faults.push({ ruleId: 'correctness/invalid-extension', rule, message });
  } else if (value ?? parts) {
    const other = childOf(place, value ? 'extension' : 'value[x]', model, true);
    if (other) other.element.max = 0;
  }
  for (const name of parts ? (place.element.children.get('extension')?.slices.keys() ?? []) : []) {
    const segment = { text: '', list: '', name: 'extension', slices: [name], index: undefined };
    const slice = step(place, segment, model, 'edit', () => undefined);
    if (slice) settleExtension(slice, `${prefix}extension[${name}].`, rules, model, faults);
  }
}

/** A context that is not quoted is a structure, or a path in one. */
function checkContexts(entity: Entity, model: Model, faults: Fault[]): void {
  const statement = entity.statements.find(
    ({ kind, tokens }) => kind === 'metadata' && keywordOf(tokens[0]) === 'Context',
  );
  for (const item of statement?.tokens.filter(({ kind, text }) => kind === 'item' && !text.startsWith('"')) ?? []) {
    if (model.structure(item.text) || item.text.includes(',')) continue;
    const [name = '', ...path] = item.text.split(isUri(item.text) ? '#' : /[.#]/);
    const structure = model.structure(name);
    const isDottedId = path.some((_, at) => model.structure([name, ...path.slice(0, at + 1)].join('.')));
    if (isDottedId) continue;
    if (!structure)
      faults.push(...model.missing('correctness/unknown-name', 'StructureDefinition', partOf(item, name)));
    let place = structure && rootPlace(structure);
    for (const segment of segmentsOf(path.join('.')) ?? []) {
      place &&= step(place, segment, model, 'read', (fault) => {
        faults.push({ ...fault, part: partOf(item, fault.part?.text ?? nameToken(entity).text) });
      });
    }
  }
}
