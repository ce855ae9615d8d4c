import type { Migration } from '../migration.ts';

export const auth: Migration = ({ integer, text }) => [
  `create table auth_client (
    id ${text} primary key, registration ${text} not null, secret_hash ${text},
    built_in ${integer} not null, created_at ${integer} not null, expires_at ${integer})`,
  `create table auth_user (
    id ${text} primary key, name ${text} not null, name_key ${text} not null unique, kind ${text} not null,
    password_hash ${text}, admin ${integer} not null, fhir_user ${text}, created_at ${integer} not null)`,
  `create table auth_session (
    id ${text} primary key, user_id ${text} not null, created_at ${integer} not null, expires_at ${integer} not null)`,
  `create table auth_grant (
    id ${text} primary key, kind ${text} not null, client_id ${text} not null, user_id ${text}, scope ${text} not null,
    details ${text} not null, created_at ${integer} not null, expires_at ${integer} not null)`,
  'create index auth_grant_client on auth_grant (client_id)',
  'create index auth_grant_user on auth_grant (user_id)',
  'create index auth_grant_expiry on auth_grant (expires_at)',
  `create table auth_token (
    hash ${text} primary key, kind ${text} not null, grant_id ${text} not null, scope ${text} not null,
    spent ${integer} not null, created_at ${integer} not null, expires_at ${integer} not null)`,
  'create index auth_token_grant on auth_token (grant_id)',
  'create index auth_token_expiry on auth_token (expires_at)',
  `create table auth_ticket (hash ${text} primary key, data ${text} not null, expires_at ${integer} not null)`,
  'create index auth_ticket_expiry on auth_ticket (expires_at)',
  `create table auth_attempt (hash ${text} primary key, failures ${integer} not null, expires_at ${integer} not null)`,
  `create table auth_key (
    id ${text} primary key, kid ${text} not null, thumbprint ${text} not null, algorithm ${text} not null,
    purpose ${text} not null, source ${text} not null, state ${text} not null, public_jwk ${text} not null,
    private_key ${text}, created_at ${integer} not null, since ${integer} not null, needed_until ${integer} not null)`,
];
