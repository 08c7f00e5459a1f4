import { loadAlgorithm } from "./algorithm.js";
import { expandedPublicKey, secretFromScalar } from "./algorithms/ed25519-expanded.js";
import type { AlgorithmName, PublicKey, Sharing } from "./key.js";
import { lockAway } from "./memory.js";

export interface PrivateKey {
  readonly algorithm: AlgorithmName;
  /** An Ed25519 key without a seed. Pawl can sign with it, but a node or a token cannot. */
  readonly expanded: boolean;
  /** As in priv_validator_key.json; if `expanded`, the scalar and then the nonce prefix. In locked memory. */
  readonly secret: Uint8Array;
  readonly publicKey: PublicKey;
  /** Set if this is one share of the key, not the key. It has no seed either, and share.ts describes its `secret`. */
  readonly sharing?: Sharing;
}

/** Derives the public key, and moves `secret` to locked memory. Undefined if the bytes are no key of that kind. */
export async function privateKeyFrom(
  algorithm: AlgorithmName,
  secret: Uint8Array,
  expanded = false,
): Promise<PrivateKey | undefined> {
  const publicKeyOf = expanded ? expandedPublicKey : (await loadAlgorithm(algorithm)).publicKeyOf;
  let bytes: Uint8Array;
  try {
    bytes = publicKeyOf(secret);
  } catch {
    // A library's message may quote the key.
    return undefined;
  }
  return { algorithm, expanded, secret: lockAway(secret), publicKey: { algorithm, bytes } };
}

export async function generatePrivateKey(algorithm: AlgorithmName): Promise<PrivateKey> {
  const key = await privateKeyFrom(algorithm, (await loadAlgorithm(algorithm)).generate());
  if (!key) throw new Error(`a new ${algorithm} key failed its own check`);
  return key;
}

/** `scalar` is 32 little-endian bytes, as Horcrux's shards combine to. The caller checks the public key. */
export async function expandedEd25519FromScalar(scalar: Uint8Array): Promise<PrivateKey> {
  const key = scalar.length === 32 && (await privateKeyFrom("ed25519", secretFromScalar(scalar), true));
  if (!key) throw new Error("those bytes are not an Ed25519 scalar");
  return key;
}
