// The group of FROST(Ed25519, SHA-512), RFC 9591, 3.1 and 6.1, on libsodium. Scalars and elements stay in their
// serialised forms, of 32 bytes each, so that secrets never pass through a bigint and can be wiped.
import sodium from "sodium-native";
import { multiplyAdd, reduce, timesBase } from "../keys/algorithms/ed25519-expanded.js";

/** Little-endian, and below the group's order. */
export type Scalar = Buffer;
/** A point of the prime-order subgroup, encoded as in RFC 8032. */
export type Element = Uint8Array;

export { reduce, timesBase };

export const ZERO: Scalar = Buffer.alloc(32);

export function scalarOf(small: number): Scalar {
  const scalar = Buffer.alloc(32);
  scalar.writeUInt32LE(small);
  return scalar;
}

/** The identity is the point (0, 1). */
export const IDENTITY: Buffer = scalarOf(1);

/** For public values only. */
export const isEqual = (a: Element, b: Element): boolean => Buffer.compare(a, b) === 0;

/** DeserializeScalar's check. For public values only. */
export const isScalar = (bytes: Uint8Array): boolean =>
  bytes.length === 32 && reduce(Buffer.concat([bytes, ZERO])).equals(bytes);

/** DeserializeElement's checks: canonical, on the curve, in the prime-order subgroup, and not the identity. */
export const isElement = (bytes: Uint8Array): boolean =>
  bytes.length === 32 && sodium.crypto_core_ed25519_is_valid_point(bytes as Buffer);

/** a × b + c. */
export const timesPlus = (a: Scalar, b: Scalar, c: Scalar): Scalar => reduce(multiplyAdd(a, b, c));

export const times = (a: Scalar, b: Scalar): Scalar => timesPlus(a, b, ZERO);

export const plus = (a: Scalar, b: Scalar): Scalar => made((out) => sodium.crypto_core_ed25519_scalar_add(out, a, b));

export const minus = (a: Scalar, b: Scalar): Scalar => made((out) => sodium.crypto_core_ed25519_scalar_sub(out, a, b));

export const inverse = (a: Scalar): Scalar => made((out) => sodium.crypto_core_ed25519_scalar_invert(out, a));

/** libsodium does not check the subgroup here, so both must have passed `isElement` or come from this file. */
export const addElements = (a: Element, b: Element): Buffer =>
  made((out) => sodium.crypto_core_ed25519_add(out, a as Buffer, b as Buffer));

/** Throws for an element that fails `isElement`, and for a scalar of zero. */
export const scale = (element: Element, scalar: Scalar): Buffer =>
  made((out) => sodium.crypto_scalarmult_ed25519_noclamp(out, scalar, element as Buffer));

// These two are libsodium's since node:crypto makes objects at each call, which costs more than the work itself.
export const randomBytes = (length: number): Buffer => made((out) => sodium.randombytes_buf(out), length);

export function sha512(...parts: Uint8Array[]): Buffer {
  const input = Buffer.concat(parts);
  const digest = made((out) => sodium.crypto_hash_sha512(out, input), 64);
  // A part may be secret.
  input.fill(0);
  return digest;
}

function made(write: (out: Buffer) => void, length = 32): Buffer {
  const out = Buffer.alloc(length);
  write(out);
  return out;
}
