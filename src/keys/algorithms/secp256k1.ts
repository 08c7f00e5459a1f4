// secp256k1 signs SHA-256 and gives r ‖ s. secp256k1eth signs Keccak-256 and gives r ‖ s ‖ v. Both need a low s.
import { secp256k1 as curve } from "@noble/curves/secp256k1.js";
import { ripemd160 } from "@noble/hashes/legacy.js";
import { sha256 } from "@noble/hashes/sha2.js";
import { keccak_256 } from "@noble/hashes/sha3.js";
import type { Algorithm } from "./algorithm.js";

/** libsecp256k1 as WebAssembly gives the same bytes as noble, which stands in where WebAssembly cannot run. */
const fast = await import("tiny-secp256k1").catch(() => undefined);

const DIGEST = { prehash: false, lowS: true } as const;
// noble's "recovered" format puts v first.
const RECOVERED = { ...DIGEST, format: "recovered" } as const;

/** Gives r ‖ s ‖ v. */
function signRecoverably(secret: Uint8Array, digest: Uint8Array): Uint8Array {
  if (fast) {
    const { signature, recoveryId } = fast.signRecoverable(digest, secret);
    return Buffer.concat([signature, Uint8Array.of(recoveryId)]);
  }
  const signature = curve.sign(digest, secret, RECOVERED);
  return Buffer.concat([signature.subarray(1), signature.subarray(0, 1)]);
}

const overDigest: Pick<Algorithm, "sign" | "verify"> = {
  sign: (secret, digest) => signRecoverably(secret, digest).subarray(0, 64),
  verify: (publicKey, digest, signature) => digest.length === 32 && curve.verify(signature, digest, publicKey, DIGEST),
};

export const secp256k1: Algorithm = {
  generate: () => curve.utils.randomSecretKey(),
  publicKeyOf: (secret) => curve.getPublicKey(secret, true),
  sign: (secret, message) => overDigest.sign(secret, sha256(message)),
  verify: (publicKey, message, signature) => overDigest.verify(publicKey, sha256(message), signature),
  overDigest,
  // Both hashes run in JavaScript, so a long message is slow.
  quickUpToBytes: fast && 4_096,
};

export const secp256k1eth: Algorithm = {
  ...secp256k1,
  sign: (secret, message) => signRecoverably(secret, keccak_256(message)),
  verify(publicKey, message, signature) {
    if (signature.length !== 65) return false;
    const recovered = Buffer.concat([signature.subarray(64), signature.subarray(0, 64)]);
    return curve.verify(recovered, keccak_256(message), publicKey, RECOVERED);
  },
};

export const compress = (point: Uint8Array): Uint8Array => curve.Point.fromBytes(point).toBytes(true);
export const uncompress = (point: Uint8Array): Uint8Array => curve.Point.fromBytes(point).toBytes(false);

export const bitcoinAddress = (publicKey: Uint8Array): Uint8Array => ripemd160(sha256(publicKey));
export const ethereumAddress = (publicKey: Uint8Array): Uint8Array =>
  keccak_256(uncompress(publicKey).subarray(1)).subarray(12);

export const DIGESTS = { secp256k1: sha256, secp256k1eth: keccak_256 };

export const fromDer = (signature: Uint8Array): Uint8Array => curve.Signature.fromBytes(signature, "der").toBytes();

/** r ‖ s with the lower of the two values of s that verify alike. Undefined if the bytes are no signature. */
export function withLowS(bytes: Uint8Array): Uint8Array | undefined {
  try {
    const signature = curve.Signature.fromBytes(bytes);
    return signature.hasHighS() ? new curve.Signature(signature.r, curve.Point.Fn.neg(signature.s)).toBytes() : bytes;
  } catch {
    return undefined;
  }
}
