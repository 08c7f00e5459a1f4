// Splits a key that exists, as the trusted dealer of RFC 9591, appendix C. The public key stays the same.
import { createHash } from "node:crypto";
import { ed25519_FROST as frost } from "@noble/curves/ed25519.js";
import type { PrivateKey } from "../keys/private-key.js";
import { shareFrom } from "../keys/share.js";
import { reduce, type Scalar } from "./group.js";

/** The shares of cosigners 1 to `count`. The dealer works in bigints, which cannot be wiped, so no daemon deals. */
export function deal(key: PrivateKey, threshold: number, count: number): PrivateKey[] {
  const scalar = signingScalar(key);
  const dealt = frost.trustedDealer({ min: threshold, max: count }, undefined, scalar);
  scalar.fill(0);
  if (!Buffer.from(key.publicKey.bytes).equals(dealt.public.commitments[0] ?? Buffer.of())) {
    throw new Error("the shares are not those of this key");
  }
  return Array.from({ length: count }, (_, index) => {
    const id = index + 1;
    const secret = dealt.secretShares[frost.Identifier.fromNumber(id)];
    if (secret) frost.validateSecret(secret, dealt.public);
    const share = secret && shareFrom(secret.signingShare, { id, threshold, count }, key.publicKey.bytes);
    if (!share) throw new Error(`share ${id} failed its own check`);
    return share;
  });
}

/** RFC 8032, 5.1.5, then reduced modulo the group's order. */
function signingScalar({ secret, expanded }: PrivateKey): Scalar {
  if (expanded) return reduce(Buffer.concat([secret.subarray(0, 32)], 64));
  const wide = createHash("sha512").update(secret.subarray(0, 32)).digest().fill(0, 32);
  wide.writeUInt8(wide.readUInt8(0) & 0xf8, 0);
  wide.writeUInt8((wide.readUInt8(31) & 0x7f) | 0x40, 31);
  return reduce(wide);
}
