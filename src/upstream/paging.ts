/** How each page is asked for, where servers differ: its size, order and freshness, and the spelling of `_type`. */
import type { Call } from '../fhir/backend.ts';
import { FhirError } from '../fhir/outcome.ts';
import type { HistoryRequest, OperationRequest, SearchRequest } from '../fhir/request.ts';
import type { HistoryResponse } from '../fhir/response.ts';
import { answerOf } from './answer.ts';
import type { Connection } from './connection.ts';
import { decode } from './decode.ts';
import type { Spell } from './encode.ts';
import { restOfHistory } from './gaps.ts';
import { cursorOf, messageOf } from './message.ts';
import { countAsked, fetchWithin, type Page, type Paged, withCount } from './page-size.ts';

const isRefusal = (error: unknown, ...statuses: number[]): boolean =>
  error instanceof FhirError && statuses.includes(error.status);

/** The directives of a caller's `Cache-Control` that ask for a fresh result. */
function freshnessOf(header: string): Record<string, string> {
  const directives = header.toLowerCase().match(/\b(?:no-cache|no-store|max-age=\d{1,9})\b/g);
  return directives ? { 'cache-control': [...new Set(directives)].slice(0, 3).join(', ') } : {};
}

function namesCount(request: Paged): boolean {
  const { query } = request.kind === 'search' ? request.search : request;
  return query.some(([name]) => name === '_count');
}

function withRepeatedTypes(request: OperationRequest): OperationRequest {
  const query = request.query.flatMap(([name, value]) =>
    (name === '_type' ? value.split(/\s*,\s*/) : [value]).map((each) => [name, each] as const),
  );
  return { ...request, query };
}

/** Gives the function that fetches a page. It remembers how this upstream wants `_type`. */
export function createPager(connection: Connection): (request: Paged, spell: Spell, call: Call) => Promise<Page> {
  const { address, values } = connection;
  const pageSize = values['upstream.page_size'];
  let repeatsTypes = false;

  return async (request, spell, call) => {
    const fetch = (asked: Paged): Promise<Page> =>
      fetchWithin(values['limits.buffered_mb'], asked, async (sent, maxBytes) => {
        const message = messageOf(address, sent, spell);
        message.maxBytes = maxBytes;
        if (call.cacheControl) message.headers = { ...freshnessOf(call.cacheControl), ...message.headers };
        const answer = answerOf(connection, await connection.send(message, call));
        return decode(connection, sent, answer, message.path) as Page;
      });

    /** Medplum wants `_type` once for each type, and Google wants one list. */
    async function fetchEverything(asked: OperationRequest): Promise<Page> {
      const repeated = withRepeatedTypes(asked);
      if (repeated.query.length === asked.query.length) return fetch(asked);
      const wasRepeating = repeatsTypes;
      try {
        return await fetch(wasRepeating ? repeated : asked);
      } catch (error) {
        if (!isRefusal(error, 400)) throw error;
        const page = await fetch(wasRepeating ? asked : repeated).catch(() => Promise.reject(error));
        repeatsTypes = !wasRepeating;
        return page;
      }
    }

    /** Medplum refuses an `_offset` above 10,000, but pages without one in the order of `_lastUpdated`. */
    async function startScan(asked: SearchRequest): Promise<Page> {
      const page = await fetch(asked);
      if (!/[?&]_offset=/.test(page.next ?? '')) return page;
      const query = [...asked.search.query, ['_sort', '_lastUpdated'] as const];
      return fetch({ ...asked, search: { ...asked.search, query } }).catch((error) =>
        isRefusal(error, 400, 403, 422, 501) ? page : Promise.reject(error),
      );
    }

    /** HealthLake has no `_summary=count`. It gives the total with a page, if it is asked to. */
    function fetchTotal(asked: SearchRequest): Promise<Page> {
      return fetch(asked).catch(async (error) => {
        if (!isRefusal(error, 400)) throw error;
        const query = [...asked.search.query.filter(([name]) => name === '_type'), ['_total', 'accurate'] as const];
        const { total } = await fetch({ ...asked, search: { ...asked.search, count: 1, query } });
        return { kind: 'searchset', matches: [], includes: [], total };
      });
    }

    /** A history may be cut at `_count` with no link and no true total. Only asking for one more shows that. */
    async function fetchHistory(asked: HistoryRequest): Promise<Page> {
      const page = (await fetch(asked)) as HistoryResponse;
      const { path } = messageOf(address, asked, spell);
      const { length } = page.entries;
      const next = page.next ?? restOfHistory(path, asked.cursor, page.entries, Number.POSITIVE_INFINITY);
      const count = new RegExp(`(?<=[?&]_count=)${length}(?=&|$)`);
      if (page.next !== undefined || next === undefined || !count.test(path)) return page;
      const longer = await fetch({ ...asked, cursor: path.replace(count, String(length + 1)) }).catch((error) =>
        isRefusal(error, 400) ? page : Promise.reject(error),
      );
      return (longer as HistoryResponse).entries.length > length ? { ...page, next, total: undefined } : page;
    }

    function start(asked: Paged): Promise<Page> {
      if (asked.kind === 'operation') return fetchEverything(asked);
      if (asked.kind === 'history') return fetchHistory(asked);
      if (asked.search.count === 0) return fetchTotal(asked);
      return asked.scan ? startScan(asked) : fetch(asked);
    }

    if (cursorOf(request) !== undefined) return request.kind === 'history' ? fetchHistory(request) : fetch(request);
    if (!(countAsked(request) > pageSize)) return start(request);
    if (!namesCount(request)) return start(request.kind === 'operation' ? request : withCount(request, pageSize));
    // FHIR lets a server give fewer than the caller asks for. Some refuse instead.
    return start(request).catch((error) =>
      isRefusal(error, 400) ? start(withCount(request, pageSize)) : Promise.reject(error),
    );
  };
}
