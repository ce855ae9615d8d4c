import type { SettingKey, Values } from './schema.ts';

/** Where a value came from. `name` is the flag, the variable or the file. */
export interface Source {
  kind: 'flag' | 'environment' | 'file' | 'saved' | 'default';
  name?: string;
}

/** The settings of a running process. */
export interface Settings {
  /** The values in force. The object is replaced when one changes, so its identity can key a cache. */
  values(): Values;
  source(key: SettingKey): Source;
  /** Whether a flag, variable or file sets the key, so that the console cannot. */
  isLocked(key: SettingKey): boolean;
  /**
   * Keeps the values and applies them in every process, or throws a SettingsError and keeps none.
   * Text, as a form sends it, is converted. An empty string goes back to the default.
   */
  save(changes: Partial<Record<SettingKey, unknown>>): Promise<void>;
  /** The values as they would be after `save`, for trying them out first. */
  preview(changes: Partial<Record<SettingKey, unknown>>): Values;
}

/** Bad settings. `faults` has the cause for each key. */
export class SettingsError extends Error {
  readonly code = 'ERR_INVALID_SETTING';
  readonly faults: Readonly<Record<string, string>>;

  constructor(message: string, faults: Record<string, string> = {}) {
    super(message);
    this.faults = faults;
  }
}
