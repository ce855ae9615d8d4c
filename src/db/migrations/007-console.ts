import type { Migration } from '../migration.ts';

export const consoleTables: Migration = () => [];
