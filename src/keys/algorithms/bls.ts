import { bls12_381 } from "@noble/curves/bls12-381.js";
import type { Algorithm } from "./algorithm.js";

/** The tag of CometBFT 1.0.1 and later. It is not Ethereum's, which ends in POP_. */
const DOMAIN = "BLS_SIG_BLS12381G2_XMD:SHA-256_SSWU_RO_NUL_";
const scheme = bls12_381.longSignatures;

/** Public keys are uncompressed G1 points, and signatures compressed G2 points. */
export const bls: Algorithm = {
  generate: () => bls12_381.utils.randomSecretKey(),
  publicKeyOf: (secret) => scheme.getPublicKey(secret).toBytes(false),
  sign: (secret, message) => scheme.sign(scheme.hash(message, DOMAIN), secret).toBytes(true),
  verify: (publicKey, message, signature) =>
    signature.length === 96 &&
    scheme.verify(signature, scheme.hash(message, DOMAIN), bls12_381.G1.Point.fromBytes(publicKey)),
};
