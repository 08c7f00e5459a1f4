/** CometBFT's own names for the key types. */
export const ALGORITHMS = ["ed25519", "secp256k1", "secp256k1eth", "bls12_381", "ml_dsa_65"] as const;
export type AlgorithmName = (typeof ALGORITHMS)[number];

export interface PublicKey {
  readonly algorithm: AlgorithmName;
  /** One form per algorithm, whatever the custody, since sign state is filed under it. secp256k1eth is compressed. */
  readonly bytes: Uint8Array;
}

export type Custody = "plaintext" | "encrypted" | "pkcs11" | "vault" | "aws_kms";

/** This is share `id` of `count`, and any `threshold` of them sign. */
export interface Sharing {
  readonly id: number;
  readonly threshold: number;
  readonly count: number;
}

export interface Share extends Sharing {
  /** In locked memory, and wiped when the key is closed. */
  readonly scalar: Buffer;
  /** The scalar times the base point. It is public. */
  readonly verifyingShare: Buffer;
}

/** A validator key, wherever it lives. Only the signer signs with it, and its calls may overlap. */
export interface Key {
  readonly publicKey: PublicKey;
  readonly custody: Custody;
  /** Never blocks the event loop for long, and settles by a deadline. A rejection's message goes to the node and the log. */
  sign(message: Uint8Array): Promise<Uint8Array>;
  /** Only a key on secp256k1 has this. It signs a 32-byte digest as it is, and gives r ‖ s with a low s. */
  signDigest?(digest: Uint8Array): Promise<Uint8Array>;
  /** Only a cosigner's key has this, and its `sign` always rejects. */
  readonly share?: Share;
  /** Why the key cannot sign now, if it cannot. */
  problem(): string | undefined;
  /** Wipes the key from memory, or lets go of the token. */
  close(): Promise<void>;
}
