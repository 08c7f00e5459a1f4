/** One signature scheme, over the byte forms of priv_validator_key.json. Every one signs deterministically. */
export interface Algorithm {
  generate(): Uint8Array;
  /** Throws if `secret` is not a key. */
  publicKeyOf(secret: Uint8Array): Uint8Array;
  sign(secret: Uint8Array, message: Uint8Array): Uint8Array;
  /** May throw on bytes of the wrong shape. */
  verify(publicKey: Uint8Array, message: Uint8Array, signature: Uint8Array): boolean;
  /** ECDSA alone can sign 32 bytes that another hash has made. The signature is r ‖ s, with a low s. */
  readonly overDigest?: Pick<Algorithm, "sign" | "verify">;
  /** A message up to this long is signed in about the time of a hop to another thread. */
  readonly quickUpToBytes?: number;
}
