import { createPrivateKey, generateKeyPairSync, generatePrimeSync } from 'node:crypto';

const E = 65537n;
const primes: bigint[] = [];
const pairs: [bigint, bigint][] = [];

function inverse(value: bigint, modulus: bigint) {
  let [a, b, x, y] = [value % modulus, modulus, 1n, 0n];
  while (b) [a, b, x, y] = [b, a % b, y, x - (a / b) * y];
  return ((x % modulus) + modulus) % modulus;
}

function encode(value: bigint) {
  const hex = value.toString(16);
  return Buffer.from(hex.length % 2 ? `0${hex}` : hex, 'hex').toString('base64url');
}

/** A new private key in milliseconds. RSA keys share their primes, which makes them fit for tests alone. */
export async function cheapKey(algorithm: string) {
  if (algorithm === 'ES384') return generateKeyPairSync('ec', { namedCurve: 'P-384' }).privateKey;
  while (pairs.length === 0) {
    const prime = generatePrimeSync(1024, { bigint: true });
    if (prime % E === 1n) continue;
    for (const other of primes) if ((prime * other) >> 2047n) pairs.push([prime, other]);
    primes.push(prime);
  }
  const [p, q] = pairs.pop() as [bigint, bigint];
  const d = inverse(E, (p - 1n) * (q - 1n));
  const parts = { n: p * q, e: E, d, p, q, dp: d % (p - 1n), dq: d % (q - 1n), qi: inverse(q, p) };
  const jwk = Object.fromEntries(Object.entries(parts).map(([name, value]) => [name, encode(value)]));
  return createPrivateKey({ key: { kty: 'RSA', ...jwk }, format: 'jwk' });
}
