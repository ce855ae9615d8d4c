/** OAuth's client credentials grant, with a client secret (RFC 6749, 4.4). */
import type { HttpReply } from '../transport.ts';
import type { Service } from './credentials.ts';
import { postForm, type TokenGrant, tokenUrlOf } from './token.ts';

/** Servers take the secret in the form or as HTTP Basic, and seldom say which. The way that worked is tried first. */
export function clientSecretGrant(service: Service, scope: string | undefined): TokenGrant {
  const { 'upstream.auth.client_id': id = '', 'upstream.auth.client_secret': secret = '' } = service.values;
  const grant = { grant_type: 'client_credentials', scope };
  const basic = Buffer.from(`${encodeURIComponent(id)}:${encodeURIComponent(secret)}`).toString('base64');
  let first = (url: string): Promise<HttpReply> =>
    postForm(service, url, { ...grant, client_id: id, client_secret: secret });
  let second = (url: string): Promise<HttpReply> => postForm(service, url, grant, { authorization: `Basic ${basic}` });

  return {
    settings: 'upstream.auth.client_id and upstream.auth.client_secret',
    async request() {
      const url = await tokenUrlOf(service);
      const reply = await first(url);
      if (![400, 401, 403].includes(reply.status)) return reply;
      const other = await second(url);
      if (other.status !== 200) return reply;
      [first, second] = [second, first];
      return other;
    },
  };
}
