// A private key's way into a service: as PKCS#8, encrypted to the service's RSA key.
import { createCipheriv, type KeyObject, publicEncrypt, randomBytes } from "node:crypto";
import type { PrivateKey } from "../private-key.js";

/** The DER that stands before the 32 secret bytes, by RFC 8410 and RFC 5915. */
const PKCS8_PREFIXES = {
  ed25519: "302e020100300506032b657004220420",
  secp256k1: "303e020100301006072a8648ce3d020106052b8104000a042730250201010420",
};
/** RFC 5649, section 3. */
const KEY_WRAP_IV = Buffer.from("a65959a6", "hex");

/** PKCS#11's CKM_RSA_AES_KEY_WRAP: a new AES key under RSA-OAEP with SHA-256, then the key under that AES key. */
export function wrapKey({ algorithm, secret }: PrivateKey, wrappingKey: KeyObject): Buffer {
  const prefix = Buffer.from(PKCS8_PREFIXES[algorithm === "ed25519" ? algorithm : "secp256k1"], "hex");
  const pkcs8 = Buffer.concat([prefix, secret.subarray(0, 32)]);
  const aesKey = randomBytes(32);
  try {
    const cipher = createCipheriv("id-aes256-wrap-pad", aesKey, KEY_WRAP_IV);
    const wrappedAesKey = publicEncrypt({ key: wrappingKey, oaepHash: "sha256" }, aesKey);
    return Buffer.concat([wrappedAesKey, cipher.update(pkcs8), cipher.final()]);
  } finally {
    pkcs8.fill(0);
    aesKey.fill(0);
  }
}
