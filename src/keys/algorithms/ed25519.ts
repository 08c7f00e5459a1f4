import sodium from "sodium-native";
import type { Algorithm } from "./algorithm.js";

/** The secret is the seed, then the public key. libsodium trusts the second half, so `publicKeyOf` checks it. */
export const ed25519: Algorithm = {
  generate() {
    const secret = Buffer.alloc(64);
    sodium.crypto_sign_keypair(Buffer.alloc(32), secret);
    return secret;
  },
  publicKeyOf(secret) {
    const whole = secretFromSeed(secret.subarray(0, 32));
    const matches = whole.equals(secret);
    whole.fill(0);
    if (!matches) throw new Error("the public half does not belong to the seed");
    return Buffer.from(secret.subarray(32));
  },
  sign(secret, message) {
    const signature = Buffer.allocUnsafe(64);
    sodium.crypto_sign_detached(signature, message as Buffer, secret as Buffer);
    return signature;
  },
  verify: (publicKey, message, signature) =>
    signature.length === 64 &&
    sodium.crypto_sign_verify_detached(signature as Buffer, message as Buffer, publicKey as Buffer),
};

export function secretFromSeed(seed: Uint8Array): Buffer {
  const secret = Buffer.alloc(64);
  sodium.crypto_sign_seed_keypair(Buffer.alloc(32), secret, seed as Buffer);
  return secret;
}
