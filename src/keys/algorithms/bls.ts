import { bls12_381 } from "@noble/curves/bls12-381.js";
import type { Algorithm } from "./algorithm.js";

/** The tag of CometBFT 1.0.1 and later. It is not Ethereum's, which ends in POP_. */
const DOMAIN = "BLS_SIG_BLS12381G2_XMD:SHA-256_SSWU_RO_NUL_";
/** bls-eth-wasm copies the message onto its stack, which has 1 MiB. */
const MAX_FAST_BYTES = 256 << 10;
const scheme = bls12_381.longSignatures;

const signSlowly: Algorithm["sign"] = (secret, message) =>
  scheme.sign(scheme.hash(message, DOMAIN), secret).toBytes(true);

/** The same bytes, several times as fast. It rejects where WebAssembly cannot run. */
async function loadFastSign(): Promise<Algorithm["sign"]> {
  const { default: wasm } = await import("bls-eth-wasm");
  await wasm.init(wasm.BLS12_381);
  // Its typings lack this call.
  (wasm as unknown as { setDstG2(tag: string): void }).setDstG2(DOMAIN);
  return (secret, message) => {
    if (message.length > MAX_FAST_BYTES) return signSlowly(secret, message);
    const key = new wasm.SecretKey();
    try {
      key.deserialize(secret);
      return key.sign(message).serialize();
    } finally {
      key.clear();
    }
  };
}

/** Public keys are uncompressed G1 points, and signatures compressed G2 points. */
export const bls: Algorithm = {
  generate: () => bls12_381.utils.randomSecretKey(),
  publicKeyOf: (secret) => scheme.getPublicKey(secret).toBytes(false),
  sign: await loadFastSign().catch(() => signSlowly),
  verify: (publicKey, message, signature) =>
    signature.length === 96 &&
    scheme.verify(signature, scheme.hash(message, DOMAIN), bls12_381.G1.Point.fromBytes(publicKey)),
};
