/** The joins between a reference and the stored resource that it names: by id, or for a canonical by `url`. */
import type { Field } from '../../fhir/search/field.ts';
import type { Selection } from '../../fhir/search/filter.ts';
import { findParameter } from '../../fhir/search/parameters.ts';
import { and, exists, fieldIn, type Lookup, or, type Printer, rowsOf, typeIn } from './printer.ts';

/** The references of `link`, to resources of `types`. */
export interface Hop {
  link: Selection;
  types: readonly string[];
}

export type Route = readonly [Lookup, ...Lookup[]];

const fieldsOf = (types: readonly string[], code: string, kind: string): Field[] =>
  types
    .flatMap((type) => findParameter(type, code)?.sources ?? [])
    .map(({ field }) => field)
    .filter((field) => field.kind === kind);

function urlFields({ link, types }: Hop): Field[] {
  const canonical = link.fields.some(({ paths }) => paths.some(({ type }) => type === 'canonical' || type === 'uri'));
  return canonical ? fieldsOf(types, 'url', 'uri') : [];
}

/** A link's clauses name only types, so this binds nothing. */
export function linkTest(printer: Printer, row: string, { clauses }: Selection): string {
  return or(clauses.map((clause) => printer.seek(row, clause)));
}

/** A link with a type and no scheme names a resource by its id, and so is never looked up as a `url`. */
const mayBeUrl = (link: string): string => `(${link}.type = '' or ${link}.value like '%:%')`;

function versionFits(printer: Printer, link: string, key: string, { types }: Hop): string {
  const versions = fieldsOf(types, 'version', 'token');
  if (versions.length === 0) return 'true';
  const row = printer.alias();
  const same = exists(`search_term ${row}`, `${rowsOf(row, key, versions)} and ${row}.value = lower(${link}.version)`);
  return or([`${link}.version = ''`, same]);
}

/** The types are tested apart from the lookup of the row, in a form that no index could be chosen for. */
export const isCurrent = (row: string, types: readonly string[]): string =>
  `${row}.json is not null and ${typeIn(`${row}.type || ''`, types)}`;

/** From the link row `link` to the current resource `target`. */
export function routesForward(printer: Printer, hop: Hop, link: string, target: string): Route[] {
  const current = isCurrent(target, hop.types);
  const byId: Route = [
    ['resource', target, `${target}.type = ${link}.type and ${target}.id = ${link}.value and ${current}`],
  ];
  const urls = urlFields(hop);
  if (urls.length === 0) return [byId];
  const url = printer.alias();
  const named = [
    mayBeUrl(link),
    fieldIn(url, urls),
    printer.valueEquals(url, `${link}.value`),
    versionFits(printer, link, `${url}.key`, hop),
  ];
  return [
    byId,
    [
      [printer.terms(), url, and(named)],
      ['resource', target, `${target}.key = ${url}.key and ${current}`],
    ],
  ];
}

/** From the resource `target` to each link row `link` that names it. */
export function routesBack(printer: Printer, hop: Hop, target: string, link: string): Route[] {
  const naming = (value: string, also: string): Lookup => [
    'search_link',
    link,
    and([fieldIn(link, hop.link.fields), printer.valueEquals(link, value), also, linkTest(printer, link, hop.link)]),
  ];
  const byId: Route = [naming(`${target}.id`, `${link}.type = ${target}.type`)];
  const urls = urlFields(hop);
  if (urls.length === 0) return [byId];
  const url = printer.alias();
  const ownUrl: Lookup = ['search_term', url, rowsOf(url, `${target}.key`, urls)];
  return [
    byId,
    [ownUrl, naming(`${url}.value`, and([mayBeUrl(link), versionFits(printer, link, `${target}.key`, hop)]))],
  ];
}

/** Selects what the resources of the select `keys` refer to: `key`, and the `version` that a reference by id asks for. */
export function referredTo(printer: Printer, hop: Hop, keys: string): string[] {
  const [from, link, target] = [printer.alias(), printer.alias(), printer.alias()];
  const links: Lookup = [
    'search_link',
    link,
    `${rowsOf(link, `${from}.key`, hop.link.fields)} and ${linkTest(printer, link, hop.link)}`,
  ];
  // Many resources refer to the same few, and each of those is looked up once.
  const named = `select distinct ${link}.type, ${link}.value, ${link}.version from ${keys} ${from} ${printer.join([links])}`;
  return routesForward(printer, hop, link, target).map(
    (route, at) =>
      `select ${target}.key, ${at === 0 ? `${link}.version` : "''"} as version from (${named}) ${link} ${printer.join(route)}`,
  );
}

/**
 * Selects the `key` of each resource, stored or contained, that refers to one of the current resources in `keys`.
 * `more` prints further conditions on the link row and the row of the resource that it names.
 */
export function referrers(
  printer: Printer,
  hop: Hop,
  keys: string,
  more?: (link: string, target: string) => string[],
): string[] {
  const [from, target, link] = [printer.alias(), printer.alias(), printer.alias()];
  const resource: Lookup = ['resource', target, `${target}.key = ${from}.key and ${isCurrent(target, hop.types)}`];
  // As part of the lookup, the conditions drop a row before PostgreSQL has passed it on.
  const narrowed = (route: Route): Lookup[] =>
    route.map(([table, alias, on]) => [table, alias, alias === link ? and([on, ...(more?.(link, target) ?? [])]) : on]);
  return routesBack(printer, hop, target, link).map(
    (route) => `select ${link}.key from ${keys} ${from} ${printer.join([resource, ...narrowed(route)])}`,
  );
}
