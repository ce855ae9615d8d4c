/** A Google service account's key, which earns tokens by the JWT bearer grant (RFC 7523). */
import { createPrivateKey, type KeyObject } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import * as z from 'zod';
import type { Values } from '../../config/schema.ts';
import { decodeText } from '../../text/decode.ts';
import type { Service } from './credentials.ts';
import { noToken, postForm, type TokenGrant } from './token.ts';

const SCOPES = 'https://www.googleapis.com/auth/';
const ASSERTION_SECONDS = 600;
const WANTED = "must give a service account's JSON key, with client_email, private_key and token_uri";

interface Account {
  email: string;
  tokenUrl: string;
  kid?: string;
  key: KeyObject;
}

const settingOf = (values: Values): string =>
  `upstream.auth.service_account_${values['upstream.auth.service_account_json'] ? 'json' : 'file'}`;

async function readAccount(values: Values): Promise<Account | undefined> {
  const { 'upstream.auth.service_account_json': json, 'upstream.auth.service_account_file': file = '' } = values;
  const keyFile = z.object({
    client_email: z.string(),
    private_key: z.string(),
    private_key_id: z.string().optional(),
    token_uri: z.url({ protocol: /^https?$/ }),
  });
  try {
    const account = keyFile.parse(JSON.parse(json ?? decodeText(await readFile(file))));
    const key = createPrivateKey(account.private_key);
    if (key.asymmetricKeyType !== 'rsa') return undefined;
    return { email: account.client_email, tokenUrl: account.token_uri, kid: account.private_key_id, key };
  } catch {
    return undefined;
  }
}

export const googleFaults = async (values: Values): Promise<Record<string, string>> =>
  (await readAccount(values)) ? {} : { [settingOf(values)]: `it ${WANTED}` };

export function googleGrant(service: Service, api: 'cloud-healthcare' | 'devstorage.read_only'): TokenGrant {
  const { values, clock } = service;
  return {
    settings: settingOf(values),
    async request() {
      const [{ SignJWT }, account] = await Promise.all([import('jose'), readAccount(values)]);
      if (!account) throw noToken(`${settingOf(values)} ${WANTED}`);
      const iat = Math.floor(clock() / 1000);
      const claims = {
        iss: account.email,
        aud: account.tokenUrl,
        scope: SCOPES + api,
        iat,
        exp: iat + ASSERTION_SECONDS,
      };
      const assertion = await new SignJWT(claims)
        .setProtectedHeader({ alg: 'RS256', typ: 'JWT', kid: account.kid })
        .sign(account.key);
      const grant_type = 'urn:ietf:params:oauth:grant-type:jwt-bearer';
      return postForm(service, account.tokenUrl, { grant_type, assertion });
    },
  };
}
