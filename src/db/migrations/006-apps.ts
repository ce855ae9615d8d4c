import type { Migration } from '../migration.ts';

/**
 * `app` holds each existing App with its secrets; `app_version` holds every version, masked. Nothing refers to `app` by
 * a foreign key, since a clinical write must not fail because an App was deleted at the same moment.
 */
export const apps: Migration = ({ integer, real, text, serialKey }) => [
  `create table app (id ${text} primary key, version ${integer} not null, json ${text} not null)`,
  `create table app_version (
    seq ${serialKey}, id ${text} not null, version ${integer} not null, updated ${integer} not null,
    method ${text} not null, created ${integer} not null, json ${text})`,
  'create unique index app_version_by_id on app_version (id, version)',
  `create table app_subscription (key ${text} primary key, app_id ${text} not null, place ${integer} not null)`,

  `create table app_delivery (
    seq ${serialKey}, id ${text} not null, app_id ${text} not null, subscription ${text} not null,
    subject ${text} not null, event ${text} not null, depth ${integer} not null, raised_at ${integer} not null,
    state ${text} not null, due_at ${integer}, claim ${text}, attempts ${integer} not null default 0, error ${text},
    resource ${text} not null)`,
  'create index app_delivery_by_time on app_delivery (subscription, due_at, seq)',
  "create index app_delivery_in_order on app_delivery (subscription, subject, seq) where state <> 'failed'",
  "create index app_delivery_failed on app_delivery (app_id, seq) where state = 'failed'",

  `create table app_value (
    app_id ${text} not null, key ${text} not null, size ${integer} not null, json ${text} not null,
    primary key (app_id, key))`,
  `create table app_log (seq ${serialKey}, app_id ${text} not null, failed ${integer} not null, entry ${text} not null)`,
  'create index app_log_by_app on app_log (app_id, failed, seq)',
  `create table app_statistic (
    app_id ${text} not null, hour ${integer} not null, handler ${text} not null, bucket ${integer} not null,
    calls ${integer} not null, errors ${integer} not null, total_ms ${real} not null,
    primary key (app_id, hour, handler, bucket))`,
];
