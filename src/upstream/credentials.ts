import type { Values } from '../config/schema.ts';
import type { Call } from '../fhir/backend.ts';

/** How the gateway proves itself to the upstream. */
export interface Credentials {
  /** The Authorization header, if there is one. */
  authorization(call: Call): string | undefined | Promise<string>;
  /** Told that the upstream refused this header. Returns whether a second try would send another. */
  refused?(authorization: string): boolean;
}

/** The credentials that `upstream.auth.type` names. */
export function credentialsOf(values: Values, backendService: () => Credentials): Credentials {
  const fixed = (header?: string): Credentials => ({ authorization: () => header });
  switch (values['upstream.auth.type']) {
    case 'none':
      return fixed();
    case 'bearer':
      return fixed(`Bearer ${values['upstream.auth.token']}`);
    case 'basic': {
      const pair = `${values['upstream.auth.username']}:${values['upstream.auth.password'] ?? ''}`;
      return fixed(`Basic ${Buffer.from(pair).toString('base64')}`);
    }
    case 'forward':
      return { authorization: ({ token }) => (token ? `Bearer ${token}` : undefined) };
    case 'smart':
      return backendService();
  }
}
