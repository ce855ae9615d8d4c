// Applies one rule of a profile to the element at its path, and says what FHIR does not allow.
import { boundsOf, caretToken, plain, slicesOf, strengthOf, valueToken } from '../lint/entity.ts';
import type { Rule } from '../lint/expand.ts';
import type { Token } from '../syntax/tokens.ts';
import type { Entity, Statement } from '../syntax/tree.ts';
import { cardinalityOf, choiceName, type Element, sliceOf, soleType, typeOf } from './element.ts';
import { listOf, type Report } from './faults.ts';
import { isUri, type Model } from './model.ts';
import { childOf, isExtensionPlace, type Place, slicePlace } from './paths.ts';
import { isTraced, lineageOf } from './structure.ts';
import { constrainTypes } from './types.ts';
import { checkValue, valueTokens } from './values.ts';

/** The definition that is being built. */
interface Applied {
  readonly entity: Entity;
  readonly model: Model;
  /** The elements whose cardinality its own rules have set. */
  readonly bounded: Set<Element>;
  /** The elements that its own rules are about. */
  readonly ruled: Set<Element>;
  /** The primitive values that its own rules have set, also as parts of a code or a quantity, by path. */
  readonly values: Map<string, string>;
}

const STRENGTHS = ['example', 'preferred', 'extensible', 'required'];
const BINDABLE = ['code', 'Coding', 'CodeableConcept', 'CodeableReference', 'Quantity', 'string', 'uri'];

export function applyRule(rule: Rule, place: Place, applied: Applied, report: Report): void {
  const { statement, path } = rule;
  const { kind, tokens } = statement;
  const { model } = applied;
  if (kind !== 'path' && kind !== 'insert') applied.ruled.add(place.element);
  if (kind === 'cardinality') constrainCardinality(path, place, tokens[2] as Token, applied, report);
  if (kind === 'cardinality' || kind === 'flag') setFlags(place.element, tokens.slice(2), applied.entity, report);
  else if (kind === 'binding') bind(rule, place, model, report);
  else if (kind === 'only') {
    constrainTypes(path, place, tokens.slice(3), model, report);
    checkChoicesRemain(place, applied, report);
  } else if (kind === 'contains') addSlices(rule, place, applied, report);
  else if (kind === 'caret') setField(rule, place.element, model);
  else if (kind === 'assignment') {
    const isExact = tokens.at(-1)?.kind === 'exactly';
    const key = checkValue(path, place, statement, model, report);
    if (place.element.assigned?.isExact && !isExact) {
      const message = `${path} has a fixed value, which a pattern cannot loosen; add (exactly).`;
      report({ ruleId: 'correctness/conflicting-value', message });
    }
    // `checkValue` has compared it with the element's own value. A Coding may be a second one beside a concept's.
    const isCompared = (key !== undefined && place.element.assigned?.key !== undefined) || place.name === 'coding';
    checkParts(path, partsOf(soleType(place.element), key, statement), applied, isCompared ? () => {} : report);
    place.element.assigned = { isExact, key };
  }
}

/** The primitives that a value sets, by the path from its element. `key` is from {@link checkValue}. */
function partsOf(type: string | undefined, key: string | undefined, statement: Statement): Record<string, string> {
  const [number, unit, more] = valueTokens(statement);
  if (type === 'Quantity' && number?.kind === 'number' && unit?.kind === 'unit' && more?.kind !== 'colon') {
    return { '.value': String(Number(number.text)), '.code': unit.text.slice(1, -1) };
  }
  if (key === undefined || key.startsWith('urn:project')) return {};
  if (type !== 'Coding' && type !== 'CodeableConcept') return { '': key };
  const [coding, hash] = [type === 'Coding' ? '' : '.coding', key.indexOf('#')];
  return { [`${coding}.system`]: key.slice(0, hash), [`${coding}.code`]: key.slice(hash + 1) };
}

function checkParts(path: string, parts: Record<string, string>, { values }: Applied, report: Report): void {
  for (const [part, value] of Object.entries(parts)) {
    const before = values.get(path + part) ?? value;
    if (before !== value) {
      report({ ruleId: 'correctness/conflicting-value', message: `An earlier rule sets ${path}${part} to ${before}.` });
      return;
    }
    values.set(path + part, value);
  }
}

function checkChoicesRemain({ element, name, slice }: Place, { ruled }: Applied, report: Report): void {
  if (slice !== undefined || !element.types || !name.endsWith('[x]')) return;
  const kept = element.types.map(({ code }) => choiceName(name, code));
  for (const [choice, sliced] of element.slices) {
    if (!ruled.has(sliced) || kept.includes(choice) || choice !== choiceName(name, soleType(sliced) ?? '')) continue;
    report({
      ruleId: 'correctness/invalid-type',
      message: `This excludes ${choice}, which an earlier rule constrains.`,
    });
  }
}

function constrainCardinality(path: string, place: Place, part: Token, { bounded }: Applied, report: Report): void {
  const { element, sliced } = place;
  const allowed = { min: element.min, max: Math.min(element.max, sliced?.element.max ?? Infinity) };
  const { min = allowed.min, max = allowed.max } = boundsOf(part);
  // Bounds that contradict each other have a rule of their own.
  if (min > (boundsOf(part).max ?? min)) return;
  const has = `${path} is ${cardinalityOf(allowed)}`;
  if (min < allowed.min || max > allowed.max || min > max) {
    if (bounded.has(element)) {
      const message = `An earlier rule makes ${path} ${cardinalityOf(allowed)}, which excludes this.`;
      report({ ruleId: 'correctness/duplicate-rule', part, message, severity: 'error' });
    } else if (min === 0 && allowed.min > 0) {
      report({ ruleId: 'correctness/required-field-override', part, message: `${has}, so it cannot be optional.` });
    } else
      report({
        ruleId: 'correctness/cardinality-conflicts',
        part,
        message: `${has}; ${part.text} is not within that.`,
      });
    return;
  }
  if (max === 0 && element.max > 0 && element.mustSupport && !bounded.has(element)) {
    const message = `${has} and must-support, but this prohibits it.`;
    report({ ruleId: 'correctness/cardinality-too-restrictive', part, message });
  }
  Object.assign(element, { min, max });
  bounded.add(element);
  // An optional slice cannot raise the sum, and adding it up for each of a long list would take quadratic time.
  if (sliced && min === 0) return;
  const whole = (sliced ?? place).element;
  let required = 0;
  for (const [name, slice] of whole.slices) if (!name.includes('/')) required += slice.min;
  if (required > whole.max) {
    const message = `The slices of ${place.name} require ${required} items, but it allows ${whole.max}.`;
    report({ ruleId: 'correctness/cardinality-conflicts', part, message });
  } else whole.min = Math.max(whole.min, required);
}

function setFlags(element: Element, flags: readonly Token[], entity: Entity, report: Report): void {
  element.isModifier ||= flags.some(({ kind }) => kind === 'modifier');
  const part = flags.find(({ text }) => text === 'MS');
  if (!part) return;
  element.mustSupport = true;
  if (entity.kind === 'Logical' || entity.kind === 'Resource') {
    report({
      ruleId: 'correctness/invalid-element',
      part,
      message: `Only a profile may use MS, not a ${entity.kind}.`,
    });
  }
}

function bind({ path, statement }: Rule, { element }: Place, model: Model, report: Report): void {
  const [, , , part, option] = statement.tokens as readonly Token[];
  if (!part) return;
  const codes = element.types?.map(({ code }) => code) ?? [];
  const takesBinding = (code: string) => {
    const type = model.type(code);
    const lineage = type ? lineageOf(type) : [];
    return !isTraced(lineage) || lineage.some(({ kind, name }) => kind === 'logical' || BINDABLE.includes(name));
  };
  if (codes.length > 0 && !codes.some(takesBinding)) {
    const message = `${path} is ${listOf(codes)}, and only a coded type, a string or a uri takes a binding.`;
    report({ ruleId: 'correctness/invalid-binding', message });
  }
  const isName = !isUri(model.keyOf(part.text)) && !part.text.endsWith(')');
  const isSuspect = isName || model.entity('CodeSystem', part.text) !== undefined;
  if (isSuspect && !model.has('ValueSet', part.text)) {
    const message = `${part.text} is a code system; bind a value set.`;
    const faults = model.has('CodeSystem', part.text)
      ? model.mistaken('ValueSet', { ruleId: 'correctness/invalid-binding', part, message })
      : model.missing('correctness/binding-without-valueset', 'ValueSet', part);
    faults.forEach(report);
  }
  const strength = strengthOf(statement);
  const before = STRENGTHS.indexOf(element.binding?.strength ?? '');
  if (STRENGTHS.indexOf(strength) < before) {
    const meant = `(${element.binding?.strength})`;
    const message = `${path} has a binding that is ${element.binding?.strength}, and a profile cannot weaken that.`;
    report({ ruleId: 'correctness/binding-strength-weakening', part: option, message: `${message} Write ${meant}.` });
  } else element.binding = { strength, valueSet: part.text };
}

function addSlices({ path, statement }: Rule, place: Place, applied: Applied, report: Report): void {
  const { model, entity } = applied;
  const sliced = place.sliced ?? place;
  // The slices of one extension's slice are that same extension.
  const holdsExtensions = !place.slice && (isExtensionPlace(place) || soleType(place.element) === 'Extension');
  const isSliced = place.slice !== undefined || [place.element, ...place.shadows].some((it) => it.isSliced);
  if (!holdsExtensions && place.element.isSingle && !place.name.endsWith('[x]')) {
    const message = `${path} does not repeat, so it cannot be sliced.`;
    report({ ruleId: 'correctness/invalid-slicing', part: statement.tokens[2], message });
  } else if (!holdsExtensions && !isSliced && !place.isPartial && place.element.slices.size === 0) {
    const message = `${path} is not sliced yet. Above this rule, set ${path} ^slicing.discriminator and ^slicing.rules.`;
    report({ ruleId: 'correctness/invalid-slicing', part: statement.tokens[2], message });
  }
  for (const { name, type, cardinality, flags } of slicesOf(statement)) {
    const key = place.slice === undefined ? name.text : `${place.slice}/${name.text}`;
    const element = sliceOf(place.element, { owner: sliced.element, isModifier: false });
    const extension = type && holdsExtensions ? checkExtension(type, place, model, report) : undefined;
    if (type && extension) element.types = [typeOf('Extension', extension + model.versionOf(type.text))];
    const rival = sliced.element.slices.get(key);
    if (rival && !rival.isPartial) {
      // SUSHI lets the same extension be added twice.
      const severity =
        extension && rival.types?.[0]?.profiles.some((url) => model.keyOf(url) === extension) ? 'warning' : 'error';
      report({
        ruleId: 'correctness/slice-name-collision',
        part: name,
        message: `${path}[${name.text}] is already a slice.`,
        severity,
      });
      continue;
    }
    element.isPartial = false;
    sliced.element.slices.set(key, element);
    const slice = slicePlace(sliced, key, true) as Place;
    if (type && !holdsExtensions) {
      const message = `"named" is for extensions. Write "contains ${name.text}", then "${path}[${name.text}] only ${type.text}".`;
      report({ ruleId: 'correctness/invalid-extension', part: type, message });
    } else if (!type && holdsExtensions) {
      const url = childOf(slice, 'url', model, true);
      if (url) url.element.assigned = { isExact: true, key: name.text };
      if (entity.kind !== 'Extension') {
        const message = `Only an Extension may have inline extensions. Name the one to use: "contains SomeExtension named ${name.text}".`;
        report({ ruleId: 'correctness/invalid-extension', part: name, message });
      }
    }
    constrainCardinality(`${path}[${name.text}]`, slice, cardinality, applied, (fault) =>
      report({ ...fault, message: fault.message.replace(`[${name.text}] is`, ' is') }),
    );
    setFlags(element, flags, entity, report);
  }
}

/** Gives the URL of the extension that a `contains` rule names, or the name if it is not at hand. */
function checkExtension(part: Token, place: Place, model: Model, report: Report): string {
  const extension = model.extension(part.text);
  if (!extension) {
    if (model.structure(part.text)) {
      report({ ruleId: 'correctness/invalid-extension', part, message: `${part.text} is not an extension.` });
    } else if (!model.has('StructureDefinition', part.text)) {
      model.missing('correctness/unknown-name', 'Extension', part).forEach(report);
    }
    return model.keyOf(part.text);
  }
  checkModifier(extension.root, place, part, report);
  return extension.url;
}

export function checkModifier(root: Element, place: Place, part: Pick<Token, 'start' | 'text'>, report: Report): void {
  if (root.isPartial || Boolean(root.isModifier) === (place.name === 'modifierExtension')) return;
  const message = root.isModifier
    ? `${part.text} is a modifier, so it belongs in modifierExtension.`
    : `${part.text} is no modifier, so it belongs in extension.`;
  report({ ruleId: 'correctness/invalid-extension', part, message });
}

/** A caret rule can change anything that other rules can. */
function setField({ statement }: Rule, element: Element, model: Model): void {
  const field = caretToken(statement)?.text.slice(1) ?? '';
  const token = valueToken(statement);
  const value = token ? plain(token) : '';
  if (field.startsWith('slicing')) element.isSliced = true;
  else if (field === 'min' && /^\d+$/.test(value)) element.min = Number(value);
  else if (field === 'max' && /^(?:\d+|\*)$/.test(value)) element.max = value === '*' ? Infinity : Number(value);
  else if (field === 'isModifier' || field === 'mustSupport') element[field] = value === 'true';
  else if (field === 'short' || field === 'definition') element[field] = value;
  else if (field === 'binding.strength') element.binding = { strength: value, valueSet: element.binding?.valueSet };
  else if (field === 'binding.valueSet') element.binding &&= { ...element.binding, valueSet: model.keyOf(value) };
  else if (/^(?:fixed|pattern)/.test(field)) element.assigned = { isExact: field.startsWith('fixed'), key: undefined };
  else if (field === 'contentReference' || /^type(?:\[[^\]]*\])?\.(?:code|profile|targetProfile)/.test(field)) {
    Object.assign(element, { types: undefined, isPartial: true });
  }
}
