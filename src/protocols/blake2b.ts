import sodium from "sodium-native";

/** Unkeyed, with 32 bytes of output. Native, because megabytes in JavaScript would hold up every validator. */
export function blake2b256(bytes: Buffer): Buffer {
  const digest = Buffer.alloc(32);
  sodium.crypto_generichash(digest, bytes);
  return digest;
}
