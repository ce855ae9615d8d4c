import { createCipheriv, createDecipheriv, createPrivateKey, hkdfSync, type KeyObject, randomBytes } from 'node:crypto';
import { KeyError } from '../errors.ts';

const CIPHER = 'aes-256-gcm';
const SETTING = 'auth.signing.encryption_key';
const OR_RENEW = 'or replace the keys with brazier keys renew.';

const derive = (secret: string, salt: Buffer): Buffer => Buffer.from(hkdfSync('sha256', secret, salt, SETTING, 32));

export const isSealed = (stored: string): boolean => stored.startsWith(`${CIPHER}.`);

/** A private key as it is stored: encrypted if there is a secret, and otherwise as PEM. */
export function seal(key: KeyObject, secret: string | undefined): string {
  const pem = key.export({ format: 'pem', type: 'pkcs8' }).toString();
  if (!secret) return pem;
  const [salt, iv] = [randomBytes(16), randomBytes(12)];
  const cipher = createCipheriv(CIPHER, derive(secret, salt), iv);
  const sealed = Buffer.concat([cipher.update(pem), cipher.final()]);
  return [CIPHER, ...[salt, iv, cipher.getAuthTag(), sealed].map((part) => part.toString('base64url'))].join('.');
}

export function unseal(stored: string, secret: string | undefined): KeyObject {
  if (!isSealed(stored)) return createPrivateKey(stored);
  if (!secret) throw new KeyError(`The stored signing keys are encrypted. Set ${SETTING} as it was, ${OR_RENEW}`);
  const part = (index: number): Buffer => Buffer.from(stored.split('.')[index] ?? '', 'base64url');
  try {
    const decipher = createDecipheriv(CIPHER, derive(secret, part(1)), part(2), { authTagLength: 16 });
    decipher.setAuthTag(part(3));
    return createPrivateKey(Buffer.concat([decipher.update(part(4)), decipher.final()]));
  } catch {
    throw new KeyError(`${SETTING} does not decrypt the stored signing keys. Set it as it was, ${OR_RENEW}`);
  }
}
