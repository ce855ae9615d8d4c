import type { Migration } from '../migration.ts';

export const auth: Migration = () => [];
