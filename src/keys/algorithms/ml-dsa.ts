import { ml_dsa65 } from "@noble/post-quantum/ml-dsa.js";
import type { Algorithm } from "./algorithm.js";

/** The secret is the packed key of FIPS 204, not a seed. */
export const mlDsa: Algorithm = {
  generate: () => ml_dsa65.keygen().secretKey,
  publicKeyOf(secret) {
    // Parts of the packed key play no role in the public key, so only a signature shows that they are whole.
    const publicKey = ml_dsa65.getPublicKey(secret);
    if (!mlDsa.verify(publicKey, publicKey, mlDsa.sign(secret, publicKey))) throw new Error("the key is damaged");
    return publicKey;
  },
  sign: (secret, message) => ml_dsa65.sign(message, secret, { extraEntropy: false }),
  verify: (publicKey, message, signature) => ml_dsa65.verify(signature, message, publicKey),
};
