/** CometBFT's own names for the key types. */
export const ALGORITHMS = ["ed25519", "secp256k1", "secp256k1eth", "bls12_381", "ml_dsa_65"] as const;
export type AlgorithmName = (typeof ALGORITHMS)[number];

export interface PublicKey {
  readonly algorithm: AlgorithmName;
  /** One form per algorithm, whatever the custody, since sign state is filed under it. secp256k1eth is compressed. */
  readonly bytes: Uint8Array;
}

export type Custody = "plaintext" | "encrypted" | "pkcs11" | "vault" | "aws_kms";

/** A validator key, wherever it lives. Only the signer signs with it, and its calls may overlap. */
export interface Key {
  readonly publicKey: PublicKey;
  readonly custody: Custody;
  /** Never blocks the event loop for long, and settles by a deadline. A rejection's message goes to the node and the log. */
  sign(message: Uint8Array): Promise<Uint8Array>;
  /** Only a key on secp256k1 has this. It signs a 32-byte digest as it is, and gives r ‖ s with a low s. */
  signDigest?(digest: Uint8Array): Promise<Uint8Array>;
  /** Why the key cannot sign now, if it cannot. */
  problem(): string | undefined;
  /** Wipes the key from memory, or lets go of the token. */
  close(): Promise<void>;
}
