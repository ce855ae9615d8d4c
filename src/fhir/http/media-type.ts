/** Media types and their negotiation (http.html#mime-type). Only JSON is supported. */
import { fhirError, quoted } from '../outcome.ts';
import type { Preferences } from './types.ts';

export const FHIR_JSON = 'application/fhir+json';

export interface MediaType {
  /** In lower case. */
  type: string;
  /** By their names in lower case. */
  parameters: ReadonlyMap<string, string>;
}

/** Parses `name=value` pieces, of a media type or of `Prefer`. */
export function parseParameters(pieces: readonly string[]): Map<string, string> {
  const parameters = new Map<string, string>();
  for (const piece of pieces) {
    const [name = '', value = ''] = piece.split('=');
    parameters.set(name.trim().toLowerCase(), value.trim().replaceAll('"', ''));
  }
  return parameters;
}

export function parseMediaType(text: string): MediaType {
  const [type = '', ...pieces] = text.split(';');
  return { type: type.trim().toLowerCase(), parameters: parseParameters(pieces) };
}

/** `application/json+fhir` was the name before STU3, and some clients still send it. */
const JSON_TYPES = new Set([FHIR_JSON, 'application/json', 'application/json+fhir']);
const WILDCARDS = new Set(['*/*', 'application/*']);

const isR4 = ({ parameters }: MediaType): boolean => /^4\.0(?:\.\d)?$/.test(parameters.get('fhirversion') ?? '4.0');
const qualityOf = ({ parameters }: MediaType): number => Number(parameters.get('q') ?? 1);

export function isFhirJson(mediaType: MediaType): boolean {
  return JSON_TYPES.has(mediaType.type) && isR4(mediaType);
}

const wanted = (accept: string): MediaType[] =>
  accept
    .split(',')
    .map(parseMediaType)
    .filter((range) => qualityOf(range) > 0);

/** Whether `Accept` asks for a resource by name, in any FHIR format, and so not for a Binary's own bytes. */
export function asksForResource(accept: string | undefined): boolean {
  return wanted(accept ?? '').some(({ type }) => JSON_TYPES.has(type) || type === 'application/fhir+xml');
}

/** The media type of the reply. `_format` beats `Accept`. */
export function negotiate(format: string | undefined, accept: string | undefined): Preferences['mediaType'] {
  // The plus of an unencoded `_format=application/fhir+json` arrives as a space.
  const asked = format === undefined ? accept : format.replace('fhir json', 'fhir+json');
  if (!asked || asked === FHIR_JSON || asked === '*/*' || (format !== undefined && asked === 'json')) return FHIR_JSON;
  const rank = (range: MediaType) =>
    qualityOf(range) + (range.type === FHIR_JSON ? 2e-4 : isFhirJson(range) ? 1e-4 : 0);
  const [best] = wanted(asked)
    .filter((range) => isFhirJson(range) || WILDCARDS.has(range.type))
    .sort((a, b) => rank(b) - rank(a));
  if (best) return best.type === 'application/json' ? best.type : FHIR_JSON;
  const source = format === undefined ? 'Accept' : '_format';
  throw fhirError(
    406,
    'not-supported',
    `${source} is ${quoted(asked)}, but only R4 JSON is served: ask for ${FHIR_JSON}`,
  );
}
