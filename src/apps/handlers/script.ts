/** Calls of `javascript` handlers, with the services behind the hosted modules. */
import { FhirError, fhirError } from '../../fhir/outcome.ts';
import { parseRequest } from '../../fhir/parse-request.ts';
import { renderError, renderResponse } from '../../fhir/render.ts';
import type { Outbound } from '../../outbound/outbound.ts';
import type { CallResult, FhirCall, FhirReply, Services } from '../../sandbox/index.ts';
import type { AppsOptions } from '../context.ts';
import type { App, ScriptHandler } from '../resource/schema.ts';
import type { Acting } from './acting.ts';
import { timeoutMsOf } from './remote.ts';
import { valuesOf } from './values.ts';

export interface ScriptCall {
  as: Acting;
  /** JSON text. */
  resource?: string;
  context: unknown;
  timeoutSeconds: number;
}

/** Rejects with a SandboxError. */
export function runScript(
  options: AppsOptions,
  app: App,
  handler: ScriptHandler,
  call: ScriptCall,
): Promise<CallResult> {
  const { id, library, permissions } = app;
  const { as, resource, context } = call;
  const timeoutMs = timeoutMsOf(handler, call.timeoutSeconds);
  const services: Services | undefined = permissions && {
    fhir: (request) => callFhir(options, as, request),
    kv: valuesOf(options, id),
    http: httpService(options.outbound, timeoutMs),
  };
  return options.sandbox.run({
    app: id,
    code: handler.code,
    library,
    resource,
    context,
    permissions,
    services,
    timeoutMs,
  });
}

export function httpService(outbound: Outbound, timeoutMs: number): Services['http'] {
  return async (request, signal) => {
    const reply = await outbound.request({ ...request, signal, timeoutMs });
    return { ...reply, body: reply.body.toString() };
  };
}

/** The same parser, door and renderer as a request over HTTP. */
async function callFhir(options: AppsOptions, { grant, call }: Acting, sent: FhirCall): Promise<FhirReply> {
  const parseOptions = options.parseOptions();
  try {
    const headers = { ...sent.headers, accept: 'application/fhir+json' };
    const body = sent.body === undefined ? undefined : Buffer.from(sent.body);
    const { request, preferences } = parseRequest({ ...sent, headers, body }, parseOptions);
    refuseApps(sent.url);
    const response = await options.door(request, grant, call);
    const { status, body: text } = renderResponse(request, response, preferences, parseOptions.baseUrl);
    return { status, body: text?.toString() };
  } catch (error) {
    const { status, body } = renderError(error instanceof FhirError ? error : unexpected(options, error));
    return { status, body: body?.toString() };
  }
}

/** An administrator who tries an operation must not lend it the right to rewrite Apps, its own among them. */
function refuseApps(url: string): void {
  if (/^App([/?]|$)/.test(url)) throw fhirError(403, 'forbidden', 'A handler cannot read or change Apps');
}

function unexpected({ logger }: AppsOptions, err: unknown): FhirError {
  logger.warn({ err }, "A handler's FHIR request failed");
  return fhirError(503, 'transient', 'The server could not answer. Its log has the cause');
}
