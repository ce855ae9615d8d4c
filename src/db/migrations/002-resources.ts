import type { Migration } from '../migration.ts';

/**
 * `resource` holds the current version of everything ever written, under a key that never changes. A deletion is a
 * version with no `json`. A version moves to `resource_history` only when the next one replaces it.
 */
export const resources: Migration = ({ engine, integer, text }) => {
  const version = `type ${text} not null, id ${text} not null, version ${integer} not null,
    updated ${integer} not null, method ${text} not null, created ${integer} not null`;
  // Every SQLite index already ends in the row's key.
  const thenKey = engine === 'sqlite' ? '' : ', key';
  return [
    `create table resource (key ${integer} primary key, ${version}, json ${text})`,
    'create unique index resource_by_id on resource (type, id)',
    `create index resource_by_type on resource (type, updated${thenKey})`,
    `create index resource_by_time on resource (updated${thenKey})`,

    `create table resource_history (key ${integer} not null, ${version}, replaced ${integer} not null, json ${text},
      primary key (key, version))`,
    'create index resource_history_by_type on resource_history (type, updated, key, version)',
    'create index resource_history_by_time on resource_history (updated, key, version)',

    `create table store_counter (name ${text} primary key, value ${integer} not null)`,
    "insert into store_counter (name, value) values ('next_key', 1), ('settled', 0)",
  ];
};
