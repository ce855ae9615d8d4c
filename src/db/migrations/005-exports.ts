import type { Migration } from '../migration.ts';

/** Bulk Data exports. A file is a run of gzipped chunks in the database, so that any process can serve it. */
export const exportJobs: Migration = ({ integer, text, blob }) => [
  `create table export_job (id ${text} primary key, principal ${text} not null, state ${text} not null,
    expires ${integer} not null, lease ${text} not null, lease_until ${integer} not null,
    progress ${text} not null, plan ${text} not null)`,
  `create table export_chunk (job ${text} not null, sequence ${integer} not null, file ${text} not null,
    body ${blob} not null, primary key (job, sequence))`,
];
