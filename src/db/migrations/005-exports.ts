import type { Migration } from '../migration.ts';

export const exportJobs: Migration = () => [];
