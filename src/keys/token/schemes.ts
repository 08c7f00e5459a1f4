// How each algorithm uses a token: what goes in, and how what comes out becomes a checked signature.
import type { Curve, TokenAlgorithm } from "./encodings.js";

export interface Scheme {
  /** The form of `PublicKey.bytes`, from a token's point. */
  fromPoint(point: Uint8Array): Uint8Array;
  toPoint(publicKey: Uint8Array): Uint8Array;
  /** What the token's mechanism takes. */
  input(message: Uint8Array): Uint8Array;
  /** The signature as nodes want it, or undefined if it does not verify. */
  finish(publicKey: Uint8Array, message: Uint8Array, output: Uint8Array): Uint8Array | undefined;
}

/** From PKCS#11 3.0. pkcs11js has no names for the Edwards ones. */
export const MECHANISMS: Record<Curve, { keyType: number; generate: number; sign: number }> = {
  ed25519: { keyType: 0x40, generate: 0x1055, sign: 0x1057 }, // CKK_EC_EDWARDS, CKM_EC_EDWARDS_KEY_PAIR_GEN, CKM_EDDSA
  secp256k1: { keyType: 0x03, generate: 0x1040, sign: 0x1041 }, // CKK_EC, CKM_EC_KEY_PAIR_GEN, CKM_ECDSA
};

const same = (bytes: Uint8Array): Uint8Array => bytes;

export async function loadScheme(name: TokenAlgorithm): Promise<Scheme> {
  if (name === "ed25519") {
    const { ed25519 } = await import("../algorithms/ed25519.js");
    const finish: Scheme["finish"] = (key, message, output) =>
      ed25519.verify(key, message, output) ? output : undefined;
    return { fromPoint: same, toPoint: same, input: same, finish };
  }
  const { compress, uncompress, withLowS, DIGESTS, [name]: algorithm } = await import("../algorithms/secp256k1.js");
  return {
    fromPoint: compress,
    toPoint: uncompress,
    input: DIGESTS[name],
    finish(key, message, output) {
      const low = withLowS(output);
      if (!low) return undefined;
      // A token does not give v, so each value is tried.
      const candidates = name === "secp256k1" ? [low] : [0, 1].map((v) => Uint8Array.of(...low, v));
      return candidates.find((signature) => algorithm.verify(key, message, signature));
    },
  };
}
