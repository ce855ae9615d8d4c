/** The rules in the text of datatypes.html, references.html and extensibility.html. */
import { createHash } from 'node:crypto';
import { quoted } from '../../outcome.ts';
import { PRIMITIVES } from '../../validate/primitives.ts';
import { declaredType, isAbsolute, literalType } from '../../validate/resolve.ts';
import { definitionOf } from '../extensions.ts';
import type { Check, Profile } from '../run.ts';
import { maxOf } from '../structure.ts';

const LONGEST_STRING = 1024 * 1024;

const stringLength: Check = (node, run) => {
  if (typeof node.value !== 'string' || node.value.length <= LONGEST_STRING) return;
  const { length } = node.value.replace(/[\udc00-\udfff]/g, '');
  if (length > LONGEST_STRING)
    run.error(node, 'too-long', `may have at most ${LONGEST_STRING} characters (1 MB), but has ${length}`);
};

const markdownIsText: Check = (node, run) => {
  if (typeof node.value === 'string' && /[^\t\n\r -\uffff]/.test(node.value))
    run.error(node, 'value', 'may have no control characters but tabs and line ends');
};

/** A warning, since a profile's minimum is met by an extension alone. */
const requiredCodeIsGiven: Check = (node, run) => {
  if (node.value === undefined && node.slot?.property.element.binding)
    run.warn(node, 'required', 'should have a code of its required value set, and not only extensions');
};

/** A URI that names a UUID or an OID must hold one. */
const uriScheme: Check = (node, run) => {
  const { value, type } = node;
  if (typeof value !== 'string' || value[0] === 'h' || type === 'uuid' || type === 'oid') return;
  const [, urn, scheme = ''] = /^(urn:)?(uuid|oid):/.exec(value) ?? [];
  const primitive = PRIMITIVES[scheme];
  if (!primitive || (urn && primitive.test(value.replace(/[|#].*/s, '')))) return;
  run.error(node, 'value', `must be ${primitive.expected}, not ${quoted(value)}`);
};

export const absolute: Check = (node, run) => {
  const { value } = node;
  if (typeof value === 'string' && !isAbsolute(value))
    run.error(node, 'value', `must be an absolute URL, not ${quoted(value)}`);
};

const canonicalIsAbsolute: Check = (node, run) => {
  if (typeof node.value === 'string' && !node.value.startsWith('#')) absolute(node, run);
};

const codeSystemUrl: Check = (node, run) => {
  absolute(node, run);
  const { value } = node;
  if (typeof value !== 'string') return;
  const { canonicals, terminology } = run.library;
  if (value.includes('|')) run.warn(node, 'value', 'should not hold a version, which has an element of its own');
  else if (value.includes('/ValueSet/') && !terminology.system(value).index && canonicals.resolve('ValueSet', value)) {
    run.error(node, 'value', `must name a code system, but ${value} is a value set`);
  }
};

const codeHasSystem: Check = (node, run) => {
  if (node.object?.code !== undefined && node.object.system === undefined && node.object._system === undefined) {
    run.warn(node, 'value', 'has a code with no system, so the code has no defined meaning');
  }
};

const identifierIsUri: Check = (node, run) => {
  if (node.text('system') !== 'urn:ietf:rfc:3986') return;
  for (const value of node.named('value')) {
    absolute(value, run);
    uriScheme(value, run);
  }
};

const attachmentMatchesData: Check = (node, run) => {
  const { data, size, hash } = node.object ?? {};
  if (typeof data !== 'string' || (size === undefined && hash === undefined)) return;
  const bytes = Buffer.from(data, 'base64');
  if (typeof size === 'number' && size !== bytes.length) {
    run.error(node, 'value', `must be the size of the data, ${bytes.length}, not ${size}`, undefined, '.size');
  }
  if (typeof hash !== 'string') return;
  const digest = createHash('sha1').update(bytes).digest('base64');
  if (hash.replace(/\s/g, '') !== digest) {
    run.error(node, 'value', `must be the SHA-1 of the data, ${digest}, not ${quoted(hash)}`, undefined, '.hash');
  }
};

const referenceAgreesWithType: Check = (node, run) => {
  const reference = node.text('reference');
  if (reference !== undefined && /\s/.test(reference) && !reference.includes('?')) {
    run.error(node, 'value', `must be a URL, without spaces, not ${quoted(reference)}`, undefined, '.reference');
  }
  const given = node.text('type');
  if (given === undefined) return;
  const declared = declaredType(node);
  const actual = run.resolver.resolve(node)?.type ?? literalType(reference ?? '');
  const wanted = declared
    ? actual !== undefined && actual !== declared && `${actual}, the type of the target`
    : !isAbsolute(given) && 'a resource type';
  if (wanted) run.error(node, 'value', `must be ${wanted}, not ${quoted(given)}`, undefined, '.type');
  else if (!declared) run.warn(node, 'value', 'may be a URL only in a logical model', undefined, '.type');
};

const rangeHasOneUnit: Check = (node, run) => {
  const [low, high] = ['low', 'high'].map((name) => {
    const [limit] = node.named(name);
    const code = limit?.text('code');
    return { code: code && `${limit?.text('system')}|${code}`, unit: limit?.text('unit') };
  });
  const [a, b] = low?.code && high?.code ? [low.code, high.code] : [low?.unit, high?.unit];
  if (a && b && a !== b)
    run.error(node, 'value', `must have one unit for low and high, not ${quoted(a)} and ${quoted(b)}`);
};

const sampledDataFormat: Check = (node, run) => {
  if (typeof node.value !== 'string') return;
  const bad = node.value
    .trim()
    .split(/\s+/)
    .find((point) => !/^(?:[ELU]|[+-]?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?)$/.test(point));
  if (bad !== undefined)
    run.error(node, 'value', `must be decimals, E, L or U with spaces between them, not ${quoted(bad)}`);
};

const samplesFillDimensions: Check = (node, run) => {
  const dimensions = node.object?.dimensions;
  const points = node.text('data')?.trim().split(/\s+/).length ?? 0;
  if (typeof dimensions !== 'number' || points % dimensions === 0) return;
  run.warn(node, 'value', `has ${points} points, which do not fill ${dimensions} dimensions`, undefined, '.data');
};

const SIMPLE_STEP = /^(?:[A-Za-z_]\w*|`[^`]+`|resolve\(\))(?:\[\d+\])?$/;

/** A warning, since R4's own examples put the name of a search parameter here. */
const pathIsSimple: Check = (node, run) => {
  if (typeof node.value !== 'string' || node.value.split('.').every((step) => SIMPLE_STEP.test(step))) return;
  run.warn(node, 'value', `may have only names, constant indexes and resolve(), not ${quoted(node.value)}`);
};

/** Only a part of another extension may have a bare name. */
const extensionUrl: Check = (node, run) => {
  if (node.parent?.parent?.type !== 'Extension') absolute(node, run);
  const url = String(node.value);
  if (url.includes('|')) run.error(node, 'value', 'may not have a version');
  if (url.startsWith('urn:')) run.error(node, 'value', 'must be a URL, and not a URN');
};

/** The maximum in an extension's definition holds on each element, with or without a profile. The second item checks all. */
const extensionRepeatsAsDefined: Check = (node, run) => {
  if (node.index !== 1 || !node.slot) return;
  const counts = new Map<Profile, number>();
  for (const extension of node.parent?.named(node.slot.name) ?? []) {
    const profile = definitionOf(extension, run);
    if (!profile || 'missing' in profile) continue;
    const count = (counts.get(profile) ?? 0) + 1;
    counts.set(profile, count);
    const most = maxOf(profile.root.element);
    if (count > most)
      run.error(
        extension,
        'structure',
        `may be on an element at most ${most === 1 ? 'once' : `${most} times`}`,
        profile.label,
      );
  }
};

const relativeReferenceHasType: Check = (node, run) => {
  const { value } = node;
  if (typeof value !== 'string' || value[0] === '#' || isAbsolute(value) || literalType(value)) return;
  run.warn(node, 'value', `should be a resource type and an id, or an absolute URL, not ${quoted(value)}`);
};

export const DATA_TYPE_RULES: readonly (readonly [string, Check])[] = [
  ['string', stringLength],
  ['markdown', markdownIsText],
  ['code', requiredCodeIsGiven],
  ['uri', uriScheme],
  ['canonical', canonicalIsAbsolute],
  ['Coding', codeHasSystem],
  ...['Coding', 'Quantity', 'Age', 'Count', 'Distance', 'Duration'].map(
    (type) => [`${type}.system`, codeSystemUrl] as const,
  ),
  ['Identifier.system', absolute],
  ['Identifier', identifierIsUri],
  ['Attachment', attachmentMatchesData],
  ['Reference', referenceAgreesWithType],
  ['Reference.reference', uriScheme],
  ['Reference.reference', relativeReferenceHasType],
  ['Range', rangeHasOneUnit],
  ['SampledData.data', sampledDataFormat],
  ['SampledData', samplesFillDimensions],
  ['DataRequirement.codeFilter.path', pathIsSimple],
  ['DataRequirement.dateFilter.path', pathIsSimple],
  ['Extension.url', extensionUrl],
  ['Extension', extensionRepeatsAsDefined],
];
