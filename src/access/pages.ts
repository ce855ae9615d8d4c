import { fhirError } from '../fhir/outcome.ts';
import type { ResourceVersion } from '../fhir/resource.ts';
import type { Search } from '../fhir/search/search.ts';
import { ask, type Context } from './context.ts';

const PAGE_SIZE = 500;
const MOST_PAGES = 200;

/** The matches on every page of a search. They are as the backend gave them: check each one. */
export async function* allMatches(context: Context, search: Search): AsyncGenerator<ResourceVersion> {
  const query = search.query.filter(([name]) => name === '_type');
  const bare: Search = { ...search, sort: [], includes: [], count: PAGE_SIZE, total: 'none', cursor: undefined, query };
  let cursor: string | undefined;
  for (let pages = 0; pages < MOST_PAGES; pages++) {
    const page = await ask(context, { kind: 'search', search: { ...bare, cursor } }, 'searchset');
    yield* page.matches.filter(({ type }) => search.types.includes(type));
    cursor = page.next;
    if (cursor === undefined) return;
  }
  throw fhirError(422, 'too-costly', `More than ${MOST_PAGES} pages would have to be checked. Narrow the search`);
}
