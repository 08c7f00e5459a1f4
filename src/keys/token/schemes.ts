// How each algorithm uses a token: what goes in, and how what comes out becomes a checked signature.
import type { TokenAlgorithm } from "./encodings.js";

export interface Signing {
  /** What the token's mechanism takes. */
  input(bytes: Uint8Array): Uint8Array;
  /** The signature as nodes want it, or undefined if it does not verify. */
  finish(publicKey: Uint8Array, bytes: Uint8Array, output: Uint8Array): Uint8Array | undefined;
}

export interface Scheme {
  /** The form of `PublicKey.bytes`, from a token's point. */
  fromPoint(point: Uint8Array): Uint8Array;
  toPoint(publicKey: Uint8Array): Uint8Array;
  readonly message: Signing;
  readonly digest?: Signing;
}

const same = (bytes: Uint8Array): Uint8Array => bytes;

export async function loadScheme(name: TokenAlgorithm): Promise<Scheme> {
  if (name === "ed25519") {
    const { ed25519 } = await import("../algorithms/ed25519.js");
    const finish: Signing["finish"] = (key, message, output) =>
      ed25519.verify(key, message, output) ? output : undefined;
    return { fromPoint: same, toPoint: same, message: { input: same, finish } };
  }
  const { compress, uncompress, withLowS, DIGESTS, [name]: algorithm } = await import("../algorithms/secp256k1.js");
  return {
    fromPoint: compress,
    toPoint: uncompress,
    message: {
      input: DIGESTS[name],
      finish(key, message, output) {
        const low = withLowS(output);
        if (!low) return undefined;
        // A token does not give v, so each value is tried.
        const candidates = name === "secp256k1" ? [low] : [0, 1].map((v) => Uint8Array.of(...low, v));
        return candidates.find((signature) => algorithm.verify(key, message, signature));
      },
    },
    digest: {
      input: same,
      finish(key, digest, output) {
        const low = withLowS(output);
        return low && algorithm.overDigest?.verify(key, digest, low) ? low : undefined;
      },
    },
  };
}
