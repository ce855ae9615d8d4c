import { createPrivateKey, createPublicKey, type KeyObject, X509Certificate } from 'node:crypto';
import { KeyError } from '../errors.ts';

const BLOCK = /-----BEGIN ([A-Z0-9 ]+)-----(.*?)-----END \1-----/gs;

const PRIVATE: Record<string, (key: Buffer) => KeyObject> = {
  'PRIVATE KEY': (key) => createPrivateKey({ key, format: 'der', type: 'pkcs8' }),
  'RSA PRIVATE KEY': (key) => createPrivateKey({ key, format: 'der', type: 'pkcs1' }),
  'EC PRIVATE KEY': (key) => createPrivateKey({ key, format: 'der', type: 'sec1' }),
};

const PUBLIC: typeof PRIVATE = {
  'PUBLIC KEY': (key) => createPublicKey({ key, format: 'der', type: 'spki' }),
  'RSA PUBLIC KEY': (key) => createPublicKey({ key, format: 'der', type: 'pkcs1' }),
  CERTIFICATE: (key) => new X509Certificate(key).publicKey,
};

/** Reads a PEM however its lines were broken, indented or escaped. `setting` is named in errors. */
export function parsePem(text: string, kind: 'private' | 'public', setting: string): KeyObject {
  const readers = kind === 'private' ? PRIVATE : PUBLIC;
  if (/ENCRYPTED PRIVATE KEY|Proc-Type: *4,ENCRYPTED/.test(text)) {
    throw new KeyError(`${setting} is protected by a passphrase. Remove it with: openssl pkey -in key.pem`);
  }
  const blocks = [...text.matchAll(BLOCK)];
  const [, label = '', body = ''] = blocks.find(([, name = '']) => name in readers) ?? [];
  const read = readers[label];
  if (!read) {
    throw new KeyError(
      blocks[0]
        ? `${setting} holds a PEM of type ${blocks[0][1]}, but needs a ${kind} key: ${Object.keys(readers).join(', ')}.`
        : `${setting} is not a whole PEM ${kind} key: it needs both its -----BEGIN and -----END lines.`,
    );
  }
  const base64 = body.replace(/\\+[rnt]|\s/g, '');
  try {
    if (/^[A-Za-z0-9+/]+=*$/.test(base64)) return read(Buffer.from(base64, 'base64'));
  } catch {
    // OpenSSL's own message names only a routine.
  }
  throw new KeyError(`${setting} is broken: the text between its BEGIN and END lines is not a valid ${kind} key.`);
}
