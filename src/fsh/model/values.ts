// Whether the value after `=` suits the element that it is assigned to.
import { plain } from '../lint/entity.ts';
import { groupWords, type Token } from '../syntax/tokens.ts';
import type { Statement } from '../syntax/tree.ts';
import { choiceName, type Element, soleType } from './element.ts';
import { closest, isSlip, listOf, partOf, type Report } from './faults.ts';
import type { Kind } from './guide.ts';
import { isUri, type Model } from './model.ts';
import type { Place } from './paths.ts';
import { isTraced, lineageOf, type Structure } from './structure.ts';
import { checkCode, splitCode } from './terminology.ts';
import { describeTypes, misspeltGroup } from './types.ts';

/** The value, where it goes, and where to report. */
interface Assignment {
  readonly path: string;
  readonly element: Element;
  /** Undefined if the element's type is not known. */
  readonly type: string | undefined;
  readonly part: Token;
  readonly statement: Statement;
  readonly model: Model;
  readonly report: Report;
}

const NUMBERS = ['decimal', 'integer', 'unsignedInt', 'positiveInt'];
const QUANTITIES = ['Quantity', 'Age', 'Count', 'Distance', 'Duration'];
const CODED = ['code', 'string', 'uri', 'Coding', 'CodeableConcept', 'CodeableReference', ...QUANTITIES];
const DATED = ['date', 'dateTime', 'instant', 'time'];
const CANONICAL_KINDS: readonly Kind[] = ['StructureDefinition', 'ValueSet', 'CodeSystem', 'Instance'];

/** The tokens of a rule's value, without `(exactly)`. */
export function valueTokens({ tokens }: Statement): Token[] {
  return tokens.slice(
    tokens.findIndex(({ kind }) => kind === 'equals') + 1,
    tokens.at(-1)?.kind === 'exactly' ? -1 : undefined,
  );
}

/** Gives the value in the form in which two are compared, if it has one. */
export function checkValue(
  path: string,
  place: Place,
  statement: Statement,
  model: Model,
  report: Report,
): string | undefined {
  const { element } = place;
  const tokens = valueTokens(statement);
  const part = tokens[0] as Token;
  const { types = [] } = element;
  if (types.length > 1 && !place.isPartial && place.name.endsWith('[x]') && !model.entity('Instance', part.text)) {
    const names = listOf(types.map(({ code }) => choiceName(place.name, code)));
    report({ ruleId: 'correctness/invalid-value', message: `${path} has several types; assign to ${names}.` });
    return undefined;
  }
  const assignment = { path, element, type: soleType(element), part, statement, model, report };
  const key = checkByKind(assignment, tokens);
  const fixed = element.assigned?.key;
  if (key !== undefined && fixed !== undefined && key !== fixed && !fixed.startsWith('urn:project')) {
    report({
      ruleId: 'correctness/conflicting-value',
      part,
      message: `The definition already sets ${path} to ${fixed}.`,
    });
  }
  return key;
}

function checkByKind(assignment: Assignment, tokens: readonly Token[]): string | undefined {
  const { part, statement, model, report } = assignment;
  const { kind, text } = part;
  for (const token of tokens) {
    // A primitive takes only the code, whatever its system.
    if (token.kind === 'code') checkCode(token, model, report, /^[a-z]/.test(assignment.type ?? ''));
  }
  if (tokens.some((token) => token.kind === 'colon')) return void expect(assignment, ['Ratio'], 'a ratio');
  if (kind === 'unit' || (kind === 'number' && tokens.length > 1))
    return void expect(assignment, QUANTITIES, 'a quantity');
  switch (kind) {
    case 'string':
    case 'multiline':
      return checkText(assignment, plain(part));
    case 'code':
      return checkCoded(assignment);
    case 'boolean':
      return expect(assignment, ['boolean'], text) ? text : undefined;
    case 'number':
      return checkNumber(assignment);
    case 'reference':
      return void checkReference(assignment);
    case 'canonical':
      return void checkCanonical(assignment);
  }
  const alias = model.project.alias(text.split('|')[0] as string);
  if (alias !== undefined) return checkText(assignment, text.includes('|') ? `${alias}|${text.split('|')[1]}` : alias);
  if (/^\d{4}-\d\d|^\d\d:\d\d/.test(text) && !model.has('Instance', text)) return checkText(assignment, text);
  // In a caret rule on an element, SUSHI takes a word that names no Instance for a string.
  const takesWord =
    statement.kind === 'caret' && /^(?:string|markdown|id|ur[il]|canonical)$/.test(assignment.type ?? '');
  if (takesWord && isAboutElement(statement) && !text.startsWith('$')) return checkText(assignment, text);
  return void checkInline(assignment);
}

function isAboutElement({ tokens, indent, entity }: Statement): boolean {
  return tokens[1]?.kind !== 'caret' || indent > 0 || entity?.kind === 'RuleSet';
}

/** Whether the element is known to have one of the types. */
function expect(
  { path, type, part, report }: Assignment,
  types: readonly string[],
  value: string,
  meant?: string,
): boolean {
  if (type === undefined || types.includes(type)) return type !== undefined;
  report({
    ruleId: 'correctness/invalid-value',
    part,
    meant,
    message: `${path} is of type ${type}, and takes no ${value.replace(/^an? /, '')}.`,
  });
  return false;
}

function checkText(assignment: Assignment, value: string): string | undefined {
  const { path, type, part, model, report } = assignment;
  if (type === undefined) return undefined;
  const primitive = model.library?.primitives[type];
  if (!primitive || type === 'code' || type === 'boolean' || NUMBERS.includes(type)) {
    const isLiteral =
      type === 'boolean' ? /^(?:true|false)$/.test(value) : NUMBERS.includes(type) && /^-?[\d.]+$/.test(value);
    const code = CODED.includes(type) && /^[^\s"]+$/.test(value) ? `#${value}` : undefined;
    return void expect(assignment, [], 'a string', isLiteral ? value : code);
  }
  const isLoaded = type === 'base64Binary' && value.startsWith('ig-loader-');
  const hasForm = type !== 'string' && type !== 'markdown' && part.kind !== 'multiline' && !value.includes('\\');
  if (hasForm && value !== '' && !isLoaded && !primitive.test(value)) {
    // SUSHI looks at the form of a date, but not at the calendar, and not at a UUID at all.
    const passes =
      type === 'uuid' ||
      type === 'xhtml' ||
      (DATED.includes(type) && primitive.test(value.replace(/^(\d{4}-\d\d)-(?:29|30|31)/, '$1-28')));
    const message = `${path} must be ${primitive.expected}.`;
    report({ ruleId: 'correctness/invalid-value', part, message, severity: passes ? 'warning' : undefined });
    return undefined;
  }
  return /[\\\n]/.test(part.text) || type === 'xhtml' ? undefined : value;
}

function checkNumber(assignment: Assignment): string | undefined {
  const { path, type, part, model, report } = assignment;
  if (type === undefined) return undefined;
  if (!NUMBERS.includes(type) && model.entity('Instance', part.text)) return void checkInline(assignment);
  const isText = /^[a-z]/.test(type) && type !== 'boolean';
  if (
    !expect(assignment, NUMBERS, 'a number', type === 'code' ? `#${part.text}` : isText ? `"${part.text}"` : undefined)
  )
    return undefined;
  const value = Number(part.text);
  const least = type === 'positiveInt' ? 1 : type === 'unsignedInt' ? 0 : -Infinity;
  if (type !== 'decimal' && (!Number.isInteger(value) || value < least)) {
    const message = `${path} must be a whole number${least >= 0 ? ` from ${least}` : ''}.`;
    report({ ruleId: 'correctness/invalid-value', part, message });
  }
  return String(value);
}

function checkCoded(assignment: Assignment): string | undefined {
  const { type = '', part, model } = assignment;
  const { system, code } = splitCode(part);
  if (!expect(assignment, CODED, 'a code', /^(?:true|false|\d+)$/.test(code) ? code : undefined)) return undefined;
  if (/^[a-z]/.test(type)) {
    if (type === 'code') checkBinding(assignment, undefined, code);
    return code;
  }
  const local = system === '' ? undefined : model.entity('CodeSystem', system);
  const url = local ? model.urlOf(local) : (model.published('CodeSystem', system)?.url ?? model.keyOf(system));
  if (!isUri(url) || url.startsWith('urn:project') || QUANTITIES.includes(type)) return undefined;
  if (!local) checkBinding(assignment, url, code);
  return `${url}#${code}`;
}

/** SUSHI does not look at bindings, but a validator refuses the result. */
function checkBinding(
  { path, element: { binding }, part, model, report }: Assignment,
  system: string | undefined,
  code: string,
): void {
  const name = binding?.strength === 'required' ? binding.valueSet : undefined;
  const url = name && !model.entity('ValueSet', name) ? model.published('ValueSet', name)?.url : undefined;
  const terminology = url && model.library?.terminology();
  // A CapabilityStatement may name its formats by these words.
  if (url?.endsWith('/mimetypes') && /^(?:xml|json|ttl)$/.test(code)) return;
  if (!url || !terminology || terminology.valueSet(url)(system, code) !== false) return;
  const members = model.library?.membersOf(url) ?? [];
  const codes = members.filter((member) => (system ?? member.system) === member.system).map((member) => member.code);
  const meant = closest(code, codes);
  const known =
    !meant && codes.length > 0 ? `, which has #${listOf(codes).replace(/(, | or )(?!\d+ more)/g, '$1#')}` : '';
  const message = `${path} requires a code from ${url}${known}; ${part.text} is not one.`;
  report({ ruleId: 'correctness/unknown-code', part: partOf(part, code), meant, message, severity: 'warning' });
}

/** Whether the element may point at something of this structure's type. Profiles of that type are not compared. */
function checkTarget({ path, element, part, model, report }: Assignment, target: Structure | undefined): void {
  const allowed = (element.types?.[0]?.targets ?? []).map((url) => model.structure(url)?.type);
  const lineage = target ? lineageOf(target) : [];
  if (allowed.length === 0 || allowed.includes(undefined) || !isTraced(lineage)) return;
  if (lineage.some(({ type, kind }) => allowed.includes(type) || kind === 'logical')) return;
  const message = `${path} is ${describeTypes(element, model)}, but this is of type ${target?.type}.`;
  report({ ruleId: 'correctness/invalid-value', part, message });
}

function checkReference(assignment: Assignment): void {
  const { part, model, report } = assignment;
  const [name = ''] = groupWords(part);
  const instance = model.entity('Instance', name);
  if (expect(assignment, ['Reference', 'CodeableReference'], 'a Reference') && instance) {
    checkTarget(assignment, model.instanceOf(instance));
  }
  if (instance || /[/:#$]/.test(model.keyOf(name)) || !model.library) return;
  if (CANONICAL_KINDS.some((kind) => model.has(kind, name))) return;
  const message = `There is no Instance ${name}, so the reference will be just "${name}".`;
  const meant = closest(name, model.ownNames('Instance'));
  report({ ruleId: 'correctness/unknown-name', part: partOf(part, name), meant, message, severity: 'warning' });
}

function checkCanonical(assignment: Assignment): void {
  const { part, model, report } = assignment;
  const [name = ''] = groupWords(part).join('').split('|');
  const kinds = CANONICAL_KINDS.filter((kind) => model.has(kind, name));
  const fits = expect(assignment, ['canonical', 'uri', 'url', 'string', 'markdown'], 'a Canonical');
  const [kind, other] = kinds;
  if (fits && kind && !other && kind !== 'Instance') checkTarget(assignment, model.type(kind));
  if (kind || isUri(model.keyOf(name))) return;
  // Packages hold many more types of resource than the linter reads.
  const meant = CANONICAL_KINDS.flatMap((each) => model.ownNames(each)).find((own) => isSlip(name, own));
  for (const fault of model.missing('correctness/unknown-name', 'Instance', partOf(part, name), 'definition')) {
    report(
      meant
        ? { ...fault, message: `There is no definition ${name}.`, meant, severity: undefined }
        : { ...fault, severity: fault.severity ?? 'warning' },
    );
  }
}

/** A bare name is an Instance, whose content goes here. */
function checkInline(assignment: Assignment): void {
  const { path, type, part, statement, model, report } = assignment;
  const instance = model.entity('Instance', part.text);
  const misspelt = misspeltGroup(part);
  if (misspelt) report(misspelt);
  else if (instance) {
    const structure = model.instanceOf(instance);
    const lineage = structure ? lineageOf(structure) : [];
    const isKin = (other: Structure | undefined) => other?.type === structure?.type;
    const declared = type === undefined ? undefined : model.type(type);
    if (instance === statement.entity) {
      return void report({ ruleId: 'correctness/invalid-value', part, message: 'An Instance cannot hold itself.' });
    }
    if (!declared || !isTraced(lineage) || lineage.includes(declared) || lineageOf(declared).some(isKin)) return;
    const meant = type === 'Reference' ? `Reference(${part.text})` : undefined;
    const message = `${path} is of type ${type}, but ${part.text} is of type ${structure?.type}.`;
    report({ ruleId: 'correctness/invalid-value', part, message, meant });
  } else if (
    part.text.startsWith('$') ||
    /["“”()]/.test(part.text) ||
    CANONICAL_KINDS.some((kind) => model.has(kind, part.text) && !/^[a-z]/.test(type ?? ''))
  ) {
    // Other rules explain these, or SUSHI takes the definition itself for the content.
  } else if (type !== undefined && /^[a-z]/.test(type)) {
    const alias = model.ownNames('CodeSystem').find((name) => name === `$${part.text}` || isSlip(part.text, name));
    const literal =
      type === 'code' ? `#${part.text}` : type === 'boolean' ? closest(part.text, ['true', 'false']) : `"${part.text}"`;
    const message = `${path} is of type ${type}, and there is no alias or Instance ${part.text}.`;
    report({ ruleId: 'correctness/invalid-value', part, message, meant: alias ?? literal });
  } else model.missing('correctness/unknown-name', 'Instance', part).forEach(report);
}
