/** How the gateway proves itself to the upstream: one file for each kind that needs more than a fixed header. */
import type { Values } from '../../config/schema.ts';
import type { Variables } from '../../outbound/proxy.ts';
import { awsCredentials, awsFaults } from './aws.ts';
import { backendServiceGrant } from './backend-service.ts';
import { clientSecretGrant } from './client-secret.ts';
import type { Credentials, Service } from './credentials.ts';
import { googleFaults, googleGrant } from './google.ts';
import { KEY_WANTED, keySetting, privateKeyOf } from './private-key.ts';
import { renewingToken } from './token.ts';

/** The credentials that `upstream.auth.type` names. */
export function credentialsOf(service: Service): Credentials {
  const { values } = service;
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
      return renewingToken(service, backendServiceGrant(service));
    case 'client_credentials':
      return renewingToken(service, clientSecretGrant(service, values['upstream.auth.scope']));
    case 'google':
      return renewingToken(service, googleGrant(service, 'cloud-healthcare'));
    case 'aws':
      return awsCredentials(service, 'healthlake');
  }
}

/** Azure Storage takes a token only with a version of its API, and wants a date. */
function azureStorageCredentials(service: Service): Credentials {
  const token = renewingToken(service, clientSecretGrant(service, 'https://storage.azure.com/.default'));
  const stamp = () => ({ 'x-ms-version': '2021-08-06', 'x-ms-date': new Date(service.clock()).toUTCString() });
  return { ...token, sign: async (request) => ({ ...request, headers: { ...request.headers, ...stamp() } }) };
}

/** The same identity at its cloud's storage. The FHIR server's own token is never sent there. */
export function storageCredentialsOf(service: Service): Credentials {
  switch (service.values['upstream.auth.type']) {
    case 'client_credentials':
      return azureStorageCredentials(service);
    case 'google':
      return renewingToken(service, googleGrant(service, 'devstorage.read_only'));
    case 'aws':
      return awsCredentials(service, 's3');
    default:
      return { authorization: () => undefined };
  }
}

/** What is wrong with the credentials, by setting, as far as can be told without a request. */
export async function credentialFaults(values: Values, variables: Variables): Promise<Record<string, string>> {
  const type = values['upstream.auth.type'];
  if (type === 'google') return googleFaults(values);
  if (type === 'aws') return awsFaults(values, variables);
  return type === 'smart' && !(await privateKeyOf(values)) ? { [keySetting(values)]: `it ${KEY_WANTED}` } : {};
}
