import { layerOf } from '../config/sources.ts';
import { LOOPBACK_HOSTS } from '../outbound/guard.ts';

/** What `--demo` changes, below every value that is set in any other way. */
export const demoDefaults = layerOf(
  { kind: 'default', name: '--demo' },
  {
    'auth.anonymous_introspection': true,
    'outbound.allowed_hosts': LOOPBACK_HOSTS,
  },
);
