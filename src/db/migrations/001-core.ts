import type { Migration } from '../migration.ts';

export const core: Migration = ({ integer, text }) => [
  `create table signal (topic ${text} primary key, counter ${integer} not null)`,
  `create table setting (key ${text} primary key, value ${text} not null)`,
  `create table secret (name ${text} primary key, value ${text} not null)`,
];
