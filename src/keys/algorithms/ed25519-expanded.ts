// Ed25519 for a key whose seed is lost: the secret is the scalar, then the nonce prefix (RFC 8032, 5.1.5).
// libsodium signs only from a seed, so the steps of 5.1.6 are put together here from its parts.
import { createHash } from "node:crypto";
import sodium from "sodium-native";

export function expandedPublicKey(secret: Uint8Array): Buffer {
  if (secret.length !== 64) throw new Error("an expanded key has 64 bytes");
  const wide = Buffer.alloc(64);
  wide.set(secret.subarray(0, 32));
  const scalar = reduce(wide);
  const publicKey = timesBase(scalar);
  scalar.fill(0);
  return publicKey;
}

/** `publicKey` must be the secret's own: two signatures of one message under different public keys reveal the scalar. */
export function signExpanded(secret: Uint8Array, publicKey: Uint8Array, message: Uint8Array): Uint8Array {
  const nonce = reduce(sha512(secret.subarray(32), message));
  const commitment = timesBase(nonce);
  const challenge = reduce(sha512(commitment, publicKey, message));
  const response = reduce(multiplyAdd(challenge, secret, nonce));
  nonce.fill(0);
  return Buffer.concat([commitment, response]);
}

/** Gives a bare scalar a nonce prefix that is as secret as the scalar, and the same every time. */
export function secretFromScalar(scalar: Uint8Array): Buffer {
  const secret = sha512(Buffer.from("pawl ed25519 nonce prefix v1"), scalar);
  secret.set(scalar);
  return secret;
}

const sha512 = (...parts: Uint8Array[]): Buffer =>
  parts.reduce((hash, part) => hash.update(part), createHash("sha512")).digest();

/** 64 bytes modulo the group order. Wipes its input. */
export function reduce(wide: Buffer): Buffer {
  const scalar = Buffer.alloc(32);
  sodium.crypto_core_ed25519_scalar_reduce(scalar, wide);
  wide.fill(0);
  return scalar;
}

export function timesBase(scalar: Buffer): Buffer {
  const point = Buffer.alloc(32);
  sodium.crypto_scalarmult_ed25519_base_noclamp(point, scalar);
  return point;
}

/** a × b + c, over 32 little-endian bytes of each. A bigint would take varying time, and could not be wiped. */
export function multiplyAdd(a: Uint8Array, b: Uint8Array, c: Uint8Array): Buffer {
  const wide = Buffer.alloc(64);
  let sum = 0;
  for (let column = 0; column < 64; column++) {
    sum += c[column] ?? 0;
    for (let i = Math.max(0, column - 31); i <= Math.min(column, 31); i++) sum += (a[i] ?? 0) * (b[column - i] ?? 0);
    wide[column] = sum & 0xff;
    sum >>>= 8;
  }
  return wide;
}
