import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';

/** 256 random bits in hexadecimal, which reads the same in a URL, a form, a Basic header and a command line. */
export const randomSecret = (): string => randomBytes(32).toString('hex');

/** For values that are random already, where a slow hash would add nothing. */
export const hashOf = (secret: string): string => createHash('sha256').update(secret).digest('base64url');

/** Compares in constant time. */
export const isSame = (a: string, b: string): boolean =>
  timingSafeEqual(Buffer.from(hashOf(a)), Buffer.from(hashOf(b)));

/** Whether the text could be the id of a client or a grant, and so is fit to look up. */
export const isIdentifier = (text: string): boolean => /^[\w.~-]{1,128}$/.test(text);
