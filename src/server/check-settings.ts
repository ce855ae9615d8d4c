import { scopeFault } from '../auth/scope-policy.ts';
import { splitScopes } from '../auth/scopes.ts';
import type { Values } from '../config/schema.ts';
import { SettingsError } from '../config/settings.ts';
import { upstreamFaults } from '../upstream/index.ts';

/** Refuses the values that only the part which uses them can judge, at the start and before the console saves. */
export async function checkSettings(values: Values): Promise<void> {
  const faults = await upstreamFaults(values);
  for (const scope of values['auth.allowed_scopes'].flatMap(splitScopes)) {
    const fault = scopeFault(scope, () => values);
    if (fault) faults['auth.allowed_scopes'] ??= fault;
  }
  const lines = Object.entries(faults).map(([key, fault]) => `${key}: ${fault}`);
  if (lines.length > 0) throw new SettingsError(`Bad setting ${lines.join('; ')}`, faults);
}
