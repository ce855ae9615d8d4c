import type { Migration } from '../migration.ts';

export const apps: Migration = () => [];
