// Sound key files that bear a type's usual name, yet belong to a fork whose keys differ from the ones that Pawl serves.
import { toHex } from "../../common/text.js";
import { secretFromSeed } from "../algorithms/ed25519.js";
import type { AlgorithmName, PublicKey } from "../key.js";

/** What a key file says of its public key. */
export interface Stated {
  readonly publicKey?: Buffer;
  readonly address?: unknown;
}

/** Names the variant, if the file's public half is the private key's own, in a form that Pawl would not give a node. */
export async function publicVariant({ algorithm, bytes }: PublicKey, stated: Stated): Promise<string | undefined> {
  if (algorithm === "secp256k1") {
    const { uncompress, ethereumAddress } = await import("../algorithms/secp256k1.js");
    if (stated.publicKey?.equals(uncompress(bytes))) return "an uncompressed public key of 65 bytes, as on Polygon";
    const address = String(stated.address).replace(/^0x/i, "").toUpperCase();
    if (address === toHex(ethereumAddress(bytes))) return "an Ethereum address, as on Polygon";
  }
  if (algorithm === "bls12_381") {
    const { bls12_381 } = await import("@noble/curves/bls12-381.js");
    const compressed = bls12_381.G1.Point.fromBytes(bytes).toBytes(true);
    if (stated.publicKey?.equals(compressed)) return "a compressed public key of 48 bytes";
  }
  return undefined;
}

/** The same, for a private key that is not in the usual form. */
export function privateVariant(algorithm: AlgorithmName, secret: Buffer, stated: Stated): string | undefined {
  if (algorithm !== "ed25519" || secret.length !== 32) return undefined;
  const whole = secretFromSeed(secret);
  const sound = stated.publicKey?.equals(whole.subarray(32));
  whole.fill(0);
  return sound ? "a private key that is only the 32-byte seed" : undefined;
}
