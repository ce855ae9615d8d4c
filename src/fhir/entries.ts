/** Working through the entries of a transaction. */
import { setImmediate } from 'node:timers/promises';
import { FhirError, fhirError, type Issue } from './outcome.ts';

/** Makes an error say which entry of a transaction it is about. */
export function inEntry(error: unknown, entry: number): unknown {
  if (!(error instanceof FhirError)) return error;
  const path = `Bundle.entry[${entry}]`;
  const locate = (issue: Issue): Issue => ({
    ...issue,
    diagnostics: `${path}: ${issue.diagnostics}`,
    expression: issue.expression?.map((element) => element.replace(/^[A-Z][A-Za-z]*/, `${path}.resource`)) ?? [path],
  });
  return new FhirError(error.status, error.issues.map(locate), error.headers);
}

export const readsTooMuch = (mostMb: number): FhirError =>
  fhirError(413, 'too-costly', `The transaction reads over ${mostMb} MB (limits.buffered_mb). Split it`);

/** The longest that one request keeps the main thread, in milliseconds. */
const SLICE_MS = 4;

/**
 * Visits the items in order, and lets other requests run every few milliseconds. If an item is an entry of a
 * transaction, an error says which.
 */
export async function eachPaced<Item extends object>(
  items: readonly Item[],
  visit: (item: Item) => void | Promise<void>,
): Promise<void> {
  let sliceStart = performance.now();
  for (const item of items) {
    if (performance.now() - sliceStart > SLICE_MS) {
      await setImmediate();
      sliceStart = performance.now();
    }
    try {
      const visiting = visit(item);
      if (visiting) await visiting;
    } catch (error) {
      throw 'entry' in item && typeof item.entry === 'number' ? inEntry(error, item.entry) : error;
    }
  }
}
