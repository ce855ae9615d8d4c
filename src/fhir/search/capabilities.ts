import { RESOURCE_TYPES } from '../definitions.ts';
import { parametersOf, referencesOf } from './parameters.ts';

/** The search part of a resource's entry in a CapabilityStatement. A list may be empty. */
export type SearchCapabilities = {
  searchParam: { name: string; definition?: string; type: string }[];
  searchInclude: string[];
  searchRevInclude: string[];
};

/** Exactly the parameters and includes that work on `type`. For `Resource`, those that work on every type. */
export function searchCapabilities(type: string): SearchCapabilities {
  const own = referencesOf(type).map(({ code }) => `${type}:${code}`);
  const pointingHere = RESOURCE_TYPES.flatMap((source) =>
    referencesOf(source)
      .filter(({ targets }) => targets.includes(type))
      .map(({ code }) => `${source}:${code}`),
  );
  return {
    searchParam: parametersOf(type).map(({ code, url, type }) => ({ name: code, definition: url, type })),
    searchInclude: own.length > 0 ? ['*', ...own] : [],
    searchRevInclude: pointingHere,
  };
}
