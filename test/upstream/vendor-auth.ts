// How each vendor's mock checks credentials. Nothing here shares code with the gateway or with its signing library.
import { createHash, createHmac, generateKeyPairSync, randomUUID, verify } from 'node:crypto';

const STORAGE = Symbol('storage');

const json = (status, body) => ({ status, headers: { 'content-type': 'application/json' }, body });

/**
 * A token endpoint at `path`. `accepts` gives an error, or `true` for a token of the FHIR server, or `STORAGE` for one
 * of the cloud's storage. `expire()` ends those given so far.
 */
function tokenEndpoint(path, accepts) {
  const tokens = new Map();
  const audienceOf = ({ headers }) => tokens.get(headers.authorization?.slice(7));
  return {
    tokens,
    expire: () => tokens.clear(),
    opensStorage: (request) => audienceOf(request) === STORAGE,
    check(request) {
      if (request.path !== path) return audienceOf(request) === true ? undefined : json(401, {});
      const verdict = accepts(Object.fromEntries(new URLSearchParams(String(request.body))), request);
      if (verdict !== true && verdict !== STORAGE) return json(400, { error: verdict || 'invalid_client' });
      const access_token = randomUUID();
      tokens.set(access_token, verdict);
      return json(200, { access_token, token_type: 'Bearer', expires_in: 3600 });
    },
  };
}

export function clientSecret(origin, path, scope?) {
  const secret = 'a~secret+with:signs&more';
  return {
    ...tokenEndpoint(path, (form) => {
      if (form.grant_type !== 'client_credentials' || form.client_id !== 'gateway' || form.client_secret !== secret)
        return false;
      return form.scope === 'https://storage.azure.com/.default' ? STORAGE : form.scope === scope || 'invalid_scope';
    }),
    settings: {
      'upstream.auth.type': 'client_credentials',
      'upstream.auth.client_id': 'gateway',
      'upstream.auth.client_secret': secret,
      'upstream.auth.token_url': origin + path,
      ...(scope && { 'upstream.auth.scope': scope }),
    },
  };
}

let keyPair;
function rsaKeys() {
  keyPair ??= generateKeyPairSync('rsa', { modulusLength: 2048 });
  return { ...keyPair, pem: keyPair.privateKey.export({ type: 'pkcs8', format: 'pem' }) };
}

/** The claims of a JWT that the key pair signed, for this audience and for at most `seconds` from now. */
function claimsOf(jwt = '..', hash, audience, seconds) {
  const [header, payload, signature] = jwt.split('.');
  if (!verify(hash, Buffer.from(`${header}.${payload}`), rsaKeys().publicKey, Buffer.from(signature, 'base64url')))
    return {};
  const claims = JSON.parse(Buffer.from(payload, 'base64url'));
  const left = claims.exp - Date.now() / 1000;
  return claims.aud === audience && left > 0 && left <= seconds ? claims : {};
}

export function serviceAccount(origin) {
  const account = {
    type: 'service_account',
    client_email: 'gateway@clinic.example',
    private_key_id: 'one',
    private_key: rsaKeys().pem,
    token_uri: `${origin}/token`,
  };
  return {
    ...tokenEndpoint('/token', ({ grant_type, assertion }) => {
      const { iss, iat, scope } = claimsOf(assertion, 'sha256', account.token_uri, 3600);
      const isForHealthcare = /^https:\/\/www\.googleapis\.com\/auth\/cloud-(healthcare|platform)$/.test(scope);
      const isBearerGrant = grant_type === 'urn:ietf:params:oauth:grant-type:jwt-bearer';
      if (!isBearerGrant || iss !== account.client_email || !(iat > 0)) return 'invalid_grant';
      return scope === 'https://www.googleapis.com/auth/devstorage.read_only' ? STORAGE : isForHealthcare;
    }),
    settings: { 'upstream.auth.type': 'google', 'upstream.auth.service_account_json': JSON.stringify(account) },
  };
}

export function backendService(origin, path) {
  return {
    ...tokenEndpoint(path, (form) => claimsOf(form.client_assertion, 'sha384', origin + path, 300).sub === 'gateway'),
    settings: {
      'upstream.auth.type': 'smart',
      'upstream.auth.client_id': 'gateway',
      'upstream.auth.private_key_pem': rsaKeys().pem,
      'upstream.auth.token_url': origin + path,
    },
  };
}

export const apiKey = () => ({
  check: ({ headers }) => (headers['x-api-key'] === 'the-api-key' ? undefined : json(401, {})),
  settings: { 'upstream.headers': 'X-Api-Key: the-api-key' },
});

const sha256 = (content) => createHash('sha256').update(content).digest('hex');
const strictly = (text) =>
  encodeURIComponent(text).replace(/[!'()*]/g, (sign) => `%${sign.charCodeAt(0).toString(16).toUpperCase()}`);
const inOrder = (a, b) => (a < b ? -1 : Number(a > b));

/** The signature of AWS Signature Version 4. `scope` is `date/region/service/aws4_request`. */
export function signatureOf({ method, path, headers, body }, names, scope, secret) {
  const [pathname, search = ''] = path.split(/\?(.*)/);
  const query = [...new URLSearchParams(search.replaceAll('+', '%2B'))]
    .map((pair) => pair.map(strictly))
    .sort((a, b) => inOrder(a[0], b[0]) || inOrder(a[1], b[1]));
  const canonical = [
    method,
    // Only S3 does not encode the path a second time.
    scope.includes('/s3/') ? pathname : pathname.split('/').map(strictly).join('/'),
    query.map((pair) => pair.join('=')).join('&'),
    names.map((name) => `${name}:${String(headers[name]).trim().replace(/ +/g, ' ')}\n`).join(''),
    names.join(';'),
    sha256(body),
  ].join('\n');
  const signed = ['AWS4-HMAC-SHA256', headers['x-amz-date'], scope, sha256(canonical)].join('\n');
  const hmac = (key, text) => createHmac('sha256', key).update(text).digest();
  return [...scope.split('/'), signed].reduce(hmac, `AWS4${secret}`).toString('hex');
}

export function signatureV4() {
  const SIGNED = /^AWS4-HMAC-SHA256 Credential=the-key\/(\d{8}\/\S+), ?SignedHeaders=(\S*host\S*), ?Signature=(\w+)$/;
  function isSignedFor(service, request) {
    const [, scope, names, signature] = SIGNED.exec(request.headers.authorization) ?? [];
    if (!scope?.endsWith(`/us-west-2/${service}/aws4_request`)) return false;
    const hasSession = request.headers['x-amz-security-token'] === 'the-session';
    return hasSession && signature === signatureOf(request, names.split(';'), scope, 'the/aws+secret');
  }
  return {
    check: (request) =>
      isSignedFor('healthlake', request) ? undefined : json(403, { message: 'The signature does not match' }),
    opensStorage: (request) => request.headers['x-amz-content-sha256'] === sha256('') && isSignedFor('s3', request),
    settings: {
      'upstream.auth.type': 'aws',
      'upstream.auth.access_key_id': 'the-key',
      'upstream.auth.secret_access_key': 'the/aws+secret',
      'upstream.auth.session_token': 'the-session',
      'upstream.auth.region': 'us-west-2',
    },
  };
}
