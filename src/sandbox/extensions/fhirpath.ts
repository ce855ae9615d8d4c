import { createRequire } from 'node:module';
import type * as Library from 'fhirpath';
import { LRUCache } from 'lru-cache';
import { type CallContext, defineExtension, defineFunction, defineModule, type Json } from '../extension.ts';
import type { Granted } from '../runtime/context.ts';
import { Meter } from './fhirpath-meter.ts';

const MAX_EXPRESSION_LENGTH = 8192;

type Compiled = (resource: unknown, variables: object, options: object) => unknown[];

/** The library trusts `__path__` as a note of its own, which carries its evaluation options. */
function refuseInternalKeys(input: unknown[]): void {
  const values = [...input];
  for (const value of values) {
    if (typeof value !== 'object' || value === null) continue;
    if ('__path__' in value) throw new TypeError('FHIRPath input cannot have the key "__path__"');
    for (const child of Object.values(value)) values.push(child);
  }
}

function evaluateMetered(cx: CallContext, compiled: Compiled, resource: Json, variables: Json | undefined): unknown {
  const meter = new Meter(cx);
  const { warn } = console;
  // The library's warnings can quote the data, so they go to the handler's output and not the server's.
  console.warn = (message) => cx.log('warn', String(message));
  try {
    const result = compiled(resource, { resource, rootResource: resource, ...Object(variables) }, meter.options());
    return cx.parsed(meter.stringify(result));
  } finally {
    console.warn = warn;
    meter.release();
  }
}

/** `brazier:fhirpath`. The library is large, so it loads with the first program that names it. Evaluation never uses the network. */
export function createFhirpath(): Granted {
  const require = createRequire(import.meta.url);
  const expressions = new LRUCache<string, Compiled>({
    max: 256,
    maxSize: 8 * MAX_EXPRESSION_LENGTH,
    sizeCalculation: (_compiled, expression) => expression.length + 1,
    memoMethod: (expression) =>
      (require('fhirpath') as typeof Library).compile(expression, require('fhirpath/fhir-context/r4')) as Compiled,
  });

  function evaluate(cx: CallContext, resource: Json, expression: string, variables: Json | undefined): unknown {
    if (expression.length > MAX_EXPRESSION_LENGTH) {
      throw new RangeError(`a FHIRPath expression has at most ${MAX_EXPRESSION_LENGTH} characters`);
    }
    refuseInternalKeys([resource, variables]);
    return evaluateMetered(cx, expressions.memo(expression), resource, variables);
  }

  const params = ['resource: json', 'expression: string', 'variables?: json as Record<string, unknown>'] as const;
  const extension = defineExtension('fhirpath', [
    defineModule('brazier:fhirpath', [
      defineFunction('evaluate', { doc: 'Evaluates FHIRPath with the R4 model.', params, returns: 'any[]' }, evaluate),
    ]),
  ]);
  const prepare = (source: string) => {
    if (source.includes('brazier:fhirpath')) expressions.memo('id');
  };
  return { extension, prepare };
}
