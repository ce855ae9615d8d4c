/** AWS Signature Version 4, for HealthLake and S3. Keys come from the settings or the variables, never from a metadata service. */
import type { Values } from '../../config/schema.ts';
import type { Variables } from '../../outbound/proxy.ts';
import { badGateway } from '../errors.ts';
import type { Credentials, Service } from './credentials.ts';

/** The three belong together, so they are never mixed from the two sources. */
function keysOf(values: Values, variables: Variables) {
  return values['upstream.auth.access_key_id']
    ? {
        accessKeyId: values['upstream.auth.access_key_id'],
        secretAccessKey: values['upstream.auth.secret_access_key'],
        sessionToken: values['upstream.auth.session_token'],
      }
    : {
        accessKeyId: variables.AWS_ACCESS_KEY_ID?.trim(),
        secretAccessKey: variables.AWS_SECRET_ACCESS_KEY?.trim(),
        sessionToken: variables.AWS_SESSION_TOKEN?.trim(),
      };
}

export function regionOf(values: Values, variables: Variables): string | undefined {
  const host = URL.parse(values['upstream.url'] ?? '')?.hostname ?? '';
  const [, inHost] = /(?:^|\.)healthlake(?:-fips)?\.([a-z\d-]+)\.(?:vpce\.)?amazonaws\.com$/.exec(host) ?? [];
  return values['upstream.auth.region'] ?? inHost ?? (variables.AWS_REGION || variables.AWS_DEFAULT_REGION);
}

export function awsFaults(values: Values, variables: Variables): Record<string, string> {
  const { accessKeyId, secretAccessKey } = keysOf(values, variables);
  const faults: Record<string, string> = {};
  if (!accessKeyId || !secretAccessKey) {
    faults['upstream.auth.access_key_id'] = 'needed unless AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY are set';
  }
  if (!regionOf(values, variables)) faults['upstream.auth.region'] = 'needed unless the URL or AWS_REGION names it';
  return faults;
}

export function awsCredentials({ values, variables, clock }: Service, service: 'healthlake' | 's3'): Credentials {
  const keys = keysOf(values, variables);
  const region = regionOf(values, variables);
  const [missing] = Object.keys(awsFaults(values, variables));
  return {
    authorization: () => undefined,
    async sign(request) {
      if (missing) throw badGateway(`needs signed requests. Set ${missing}`, 'security');
      const { default: aws4 } = await import('aws4');
      const { origin, method, path, body } = request;
      const { authorization: _, ...headers } = request.headers;
      headers['x-amz-date'] = new Date(clock()).toISOString().replace(/[:-]|\.\d+/g, '');
      const host = new URL(origin).host;
      const signed = aws4.sign({ service, region, host, method, path, body, headers }, keys);
      const sent = Object.entries(signed.headers ?? {}).map(([name, value]) => [name.toLowerCase(), String(value)]);
      return { ...request, path: signed.path ?? path, headers: Object.fromEntries(sent) };
    },
  };
}
