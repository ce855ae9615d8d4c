/** Every pass over the whole of a JSON body. It builds no value, so it needs little heap. */
import { isUtf8 } from 'node:buffer';
import { runAtOnce } from '../../fhir/entries.ts';
import { DEEPEST, faultOf, type JsonOptions, jsonText } from '../../fhir/json.ts';
import { type Outline, surveyJson } from '../../fhir/json-pieces.ts';
import { FhirError, type Issue } from '../../fhir/outcome.ts';

export interface Job {
  body: Uint8Array;
  options: JsonOptions;
  /** Set when the body is known not to be valid, to ask where. */
  isFaulty?: boolean;
}

/** `body` is the job's. `text` is the same as plain UTF-8, and is what the outline describes. */
export type Finding = { body: Uint8Array } & (
  | { text: Uint8Array; weight: number; outline: Outline }
  | { issues: Issue[] }
);

/** A piece parses in a millisecond or two. */
const PIECE_BYTES = 65_536;

/** UTF-16 has a zero among its first two bytes or is no UTF-8, and 0xef starts a byte-order mark. */
export const isPlain = ({ body, options }: Job): boolean =>
  !options.comments && body[0] !== 0xef && !body.subarray(0, 4).includes(0) && isUtf8(body);

/** Finds how to parse the body. It gives nothing if the body has a fault, whose place takes far longer to find. */
export function* survey({ body, options }: Job, text: Uint8Array): Generator<void, Finding | undefined> {
  const { weight, outline } = yield* surveyJson(text, options.maxDepth ?? DEEPEST, PIECE_BYTES);
  return outline && { body, text, weight, outline };
}

export function examine(job: Job): Finding {
  const { body, options, isFaulty } = job;
  try {
    if (!isFaulty) {
      const text = isPlain(job) ? body : new TextEncoder().encode(jsonText(body, options));
      const finding = runAtOnce(survey(job, text));
      if (finding) return finding;
    }
    throw faultOf(jsonText(body, options), options);
  } catch (error) {
    if (error instanceof FhirError) return { body, issues: error.issues };
    throw error;
  }
}
