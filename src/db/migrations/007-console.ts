import type { Migration } from '../migration.ts';

export const consoleTables: Migration = ({ integer, text, serialKey }) => [
  `create table console_app (client_id ${text} primary key, owner_id ${text}, failure ${text})`,
  `create table console_flow (
    id ${serialKey},
    client_id ${text} not null,
    lane ${text} not null,
    at ${integer} not null,
    summary ${text} not null,
    status ${integer} not null,
    reason ${text}
  )`,
  'create index console_flow_by_lane on console_flow (client_id, lane, id)',
  `create table console_test_run (
    id ${text} primary key,
    user_id ${text} not null,
    sealed ${text} not null,
    expires_at ${integer} not null
  )`,
];
