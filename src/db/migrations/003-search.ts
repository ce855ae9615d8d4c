import type { Migration } from '../migration.ts';

/**
 * The search index. Each table is stored in the order of the resources, so that writing and testing one resource
 * touches one page, and has an index by value to find resources. A contained resource has a negative `key`.
 */
export const search: Migration = ({ engine, integer, real, text, clustered }) => {
  const sqlite = engine === 'sqlite';
  const table = (name: string, columns: string) =>
    `create table ${name} (key ${integer} not null, seq integer not null, field integer not null,
      item integer not null, ${columns}, primary key (key, seq)) ${clustered}`;
  const texts = (...names: string[]) => names.map((name) => `${name} ${text} not null`).join(', ');
  // An entry of a PostgreSQL index must fit in a third of a page.
  const value = sqlite ? 'value' : 'substr(value, 1, 200)';
  return [
    table('search_term', texts('value', 'system', 'exact', 'label')),
    `create index search_term_by_value on search_term (field, ${value}, key)`,

    table(
      'search_link',
      `${texts('value', 'type', 'version')}, inside ${integer}, date ${integer} not null, signature integer not null`,
    ),
    `create index search_link_by_value on search_link (field, ${value}, type, date, key${sqlite ? ', signature' : ''})`,
    'create index search_link_by_inside on search_link (inside) where inside is not null',

    table('search_span', `low ${real} not null, high ${real} not null, ${texts('system', 'code', 'unit')}`),
    'create index search_span_by_value on search_span (field, low, high)',

    `create index resource_current on resource (type${sqlite ? '' : ', key'}) where json is not null`,
  ];
};
