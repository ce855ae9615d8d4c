/** Parses a request with a sizeable body: within the memory budget, and without keeping other requests waiting. */
import { getHeapStatistics } from 'node:v8';
import { runPaced } from '../../fhir/entries.ts';
import type { JsonOptions } from '../../fhir/json.ts';
import { assemble, type Outline, PieceError } from '../../fhir/json-pieces.ts';
import { FhirError, fhirError } from '../../fhir/outcome.ts';
import {
  jsonOptionsOf,
  type ParsedRequest,
  type ParseOptions,
  parseInSteps,
  type RawRequest,
} from '../../fhir/parse-request.ts';
import type { Json } from '../../fhir/resource.ts';
import { COPIES, overloaded, type Ticket } from '../admission.ts';
import { examine, type Finding, isPlain, type Job, survey } from './examine.ts';
import type { SurveyThread } from './survey-thread.ts';

/** A smaller body costs little whatever its shape. */
export const SIZEABLE_BYTES = 8192;
/** A smaller body is decoded, or searched for its fault, in a few milliseconds. */
const LARGE_BYTES = 2 ** 19;
/** A smaller body is surveyed in less time than the body thread takes to start. */
const VERY_LARGE_BYTES = 2 ** 22;

/** A write holds about as much again as the parsed value, in index rows and in the state of each entry. */
const WEIGHTS = 2;

/** The share of the heap that one parsed value may take, and the share in use at which parsing stops. */
const HEAVIEST = 0.6;
const FULLEST = 0.85;

type WithBody = RawRequest & { body: Uint8Array };

export async function parseSizeable(
  raw: WithBody,
  options: ParseOptions,
  ticket: Ticket,
  thread: SurveyThread,
): Promise<ParsedRequest> {
  const { body } = raw;
  ticket.hold(body.length * COPIES);
  const json = jsonOptionsOf(raw, options);
  const parsed = json && (await parseBody(body, json, ticket, thread));
  return runPaced(parseInSteps({ ...raw, ...parsed }, options));
}

/** Examines the body on this thread if that is quick. */
async function examineAnywhere(job: Job, thread: SurveyThread): Promise<Finding> {
  const { body, isFaulty } = job;
  if (body.length < LARGE_BYTES) return examine(job);
  const isQuick = body.length < VERY_LARGE_BYTES && !isFaulty && isPlain(job);
  return (isQuick && (await runPaced(survey(job, body)))) || thread.examine(job);
}

/** A fault is returned and not thrown, since a body that is no JSON may still be the content of a Binary. */
async function parseBody(
  sent: Uint8Array,
  options: JsonOptions,
  ticket: Ticket,
  thread: SurveyThread,
): Promise<Pick<RawRequest, 'body' | 'parsedBody'>> {
  let finding = await examineAnywhere({ body: sent, options }, thread);
  if ('outline' in finding) {
    const { body, text, weight, outline } = finding;
    const heap = getHeapStatistics().heap_size_limit;
    if (weight > heap * HEAVIEST) return { body, parsedBody: tooHeavy(weight, heap) };
    ticket.hold(weight * WEIGHTS);
    try {
      return { body, parsedBody: await build(text, outline) };
    } catch (error) {
      if (!(error instanceof PieceError)) throw error;
      finding = await examineAnywhere({ body, options, isFaulty: true }, thread);
    }
  }
  return { body: finding.body, parsedBody: new FhirError(400, 'issues' in finding ? finding.issues : []) };
}

function build(text: Uint8Array, outline: Outline): Promise<Json> {
  return runPaced(assemble(Buffer.from(text.buffer, text.byteOffset, text.length), outline), refuseIfHeapIsFull);
}

/** The weight is an estimate. Objects that all have different keys, for one, take more. */
function refuseIfHeapIsFull(): void {
  const { used_heap_size: used, heap_size_limit: limit } = getHeapStatistics();
  if (used > limit * FULLEST) throw overloaded('The server has too little memory left to parse the body');
}

function tooHeavy(weight: number, heap: number): FhirError {
  const [needed, limit] = [weight, heap].map((bytes) => Math.round(bytes / 2 ** 20));
  const cause = `The body has so many values that they would take about ${needed} MB of a ${limit} MB heap`;
  return fhirError(413, 'too-costly', `${cause}. Split it, or start the server with a larger --max-old-space-size`);
}
