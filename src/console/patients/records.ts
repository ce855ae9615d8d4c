import type { Grant } from '../../auth/index.ts';
import { FhirError } from '../../fhir/outcome.ts';
import { isValidId } from '../../fhir/resource.ts';
import { parseSearch } from '../../fhir/search/parse.ts';
import type { Context } from '../options.ts';
import type { FormValues } from '../ui/forms.ts';
import type { Patient } from './elements.ts';

export interface Found<Resource> {
  resources: Resource[];
  /** The `_cursor` of the next page. */
  next?: string;
}

/** FHIR data as one grant may read it. */
export interface Records {
  /** Nothing if there is no such resource, or the grant does not reach it. */
  find<Resource>(type: string, id: string | undefined): Promise<Resource | undefined>;
  /** Parameters without a value are left out. */
  search<Resource>(type: string, parameters: FormValues): Promise<Found<Resource>>;
  /** `name` is as a person types it: every word must begin a part of the name. */
  patients(parameters: FormValues): Promise<Found<Patient>>;
}

/** Typed text as one search value, whatever punctuation it has. */
export const searchValue = (text = ''): string => text.trim().replace(/[\\,$|]/g, '\\$&');

export function recordsFor({ fhir, settings, clock }: Context, grant: Grant): Records {
  const values = settings.values();

  async function search<Resource>(type: string, pairs: [string, string | undefined][]): Promise<Found<Resource>> {
    const query = pairs.filter((pair): pair is [string, string] => Boolean(pair[1]));
    const options = {
      baseUrl: `${values['server.base_url']}/fhir`,
      pageSize: values['limits.page_size'],
      now: clock(),
    };
    const response = await fhir({ kind: 'search', search: parseSearch({ type, query }, options) }, grant);
    if (response.kind !== 'searchset') throw new Error(`A search was answered with a ${response.kind}`);
    return { resources: response.matches.map(({ json }) => JSON.parse(json) as Resource), next: response.next };
  }

  /** An upstream may refuse to sort, and is then asked for any order. */
  const sorted = <Resource>(type: string, pairs: [string, string | undefined][]): Promise<Found<Resource>> =>
    search<Resource>(type, pairs).catch((error: unknown) => {
      if (!values['upstream.url'] || !(error instanceof FhirError) || ![400, 422, 501].includes(error.status))
        throw error;
      return search(
        type,
        pairs.filter(([name]) => name !== '_sort'),
      );
    });

  return {
    async find<Resource>(type: string, id = '') {
      if (!isValidId(id)) return undefined;
      try {
        const response = await fhir({ kind: 'read', type, id }, grant);
        return response.kind === 'read' ? (JSON.parse(response.resource.json) as Resource) : undefined;
      } catch (error) {
        if (error instanceof FhirError && [403, 404, 410].includes(error.status)) return undefined;
        throw error;
      }
    },
    search: (type, parameters) => sorted(type, Object.entries(parameters)),
    patients({ name = '', ...others }) {
      const words = name.split(/[\s,]+/).map((word): [string, string] => ['name', searchValue(word)]);
      return sorted('Patient', [...words, ['_sort', 'family,given'], ...Object.entries(others)]);
    },
  };
}
