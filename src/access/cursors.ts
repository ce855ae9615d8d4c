import { createCipheriv, createDecipheriv, createSecretKey, hkdfSync, randomFillSync } from 'node:crypto';
import { invalid } from '../fhir/outcome.ts';

/** Paging cursors that a caller can neither read nor alter, nor use under another `binding`. */
export interface Cursors {
  seal(cursor: string | undefined, binding: string): string | undefined;
  open(sealed: string | undefined, binding: string): string | undefined;
}

const CIPHER = 'aes-256-gcm';
const NONCE_BYTES = 12;
const TAG_BYTES = 16;
/** Random bytes are drawn for this many nonces at once. */
const NONCES = 256;

export function createCursors(secret: Buffer): Cursors {
  const key = createSecretKey(Buffer.from(hkdfSync('sha256', secret, '', 'paging cursors', 32)));
  const nonces = Buffer.alloc(NONCE_BYTES * NONCES);
  let used = 0;

  function nextNonce(): Buffer {
    if (used === 0) randomFillSync(nonces);
    const nonce = nonces.subarray(used, used + NONCE_BYTES);
    used = (used + NONCE_BYTES) % nonces.length;
    return nonce;
  }

  return {
    seal(cursor, binding) {
      if (cursor === undefined) return undefined;
      const nonce = nextNonce();
      const cipher = createCipheriv(CIPHER, key, nonce).setAAD(Buffer.from(binding));
      return Buffer.concat([nonce, cipher.update(cursor), cipher.final(), cipher.getAuthTag()]).toString('base64url');
    },
    open(sealed, binding) {
      if (sealed === undefined) return undefined;
      try {
        const bytes = Buffer.from(sealed, 'base64url');
        const decipher = createDecipheriv(CIPHER, key, bytes.subarray(0, NONCE_BYTES), { authTagLength: TAG_BYTES });
        decipher.setAAD(Buffer.from(binding)).setAuthTag(bytes.subarray(-TAG_BYTES));
        return Buffer.concat([decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES)), decipher.final()]).toString();
      } catch {
        throw invalid('This paging link was changed, or belongs to another grant or search. Start the search again');
      }
    },
  };
}
