// One cosigner's share of an Ed25519 key. It is stored like a key, and signs nothing by itself.
import { toInteger } from "../common/text.js";
import { reduce, timesBase } from "./algorithms/ed25519-expanded.js";
import { fieldsOf } from "./fields.js";
import type { Share, Sharing } from "./key.js";
import { lockAway, wipe } from "./memory.js";
import type { PrivateKey } from "./private-key.js";

export const MAX_COSIGNERS = 10;

/** Above half, so that any two groups that can sign have a cosigner in common, whose ledger refuses the second value. */
export const isSafeThreshold = (threshold: number, count: number): boolean =>
  count >= 2 && count <= MAX_COSIGNERS && threshold > count / 2 && threshold <= count;

export function parseSharing(json: unknown): Sharing | undefined {
  const number = (name: keyof Sharing): number => Number(toInteger(fieldsOf(json)[name]));
  const [id, threshold, count] = [number("id"), number("threshold"), number("count")];
  return isSafeThreshold(threshold, count) && id >= 1 && id <= count ? { id, threshold, count } : undefined;
}

/** `scalar` is 32 little-endian bytes, and is wiped. The secret is the scalar, then the scalar times the base point. */
export function shareFrom(scalar: Uint8Array, sharing: Sharing, groupKey: Uint8Array): PrivateKey | undefined {
  if (scalar.length !== 32 || groupKey.length !== 32) return undefined;
  const reduced = reduce(Buffer.concat([scalar], 64));
  scalar.fill(0);
  if (reduced.every((byte) => byte === 0)) return undefined;
  const secret = lockAway(Buffer.concat([reduced, timesBase(reduced)]));
  reduced.fill(0);
  const publicKey = { algorithm: "ed25519", bytes: groupKey } as const;
  return { algorithm: "ed25519", expanded: true, secret, publicKey, sharing };
}

/** From a stored secret, which is wiped. Undefined unless its halves agree. */
export function storedShare(secret: Buffer, sharing: Sharing, groupKey: Uint8Array): PrivateKey | undefined {
  const share = shareFrom(secret.subarray(0, 32), sharing, groupKey);
  const isWhole = share && secret.subarray(32).equals(share.secret.subarray(32));
  if (share && !isWhole) wipe(share.secret);
  return isWhole ? share : undefined;
}

/** Views of the key's secret, not copies. Undefined for a whole key. */
export function shareOf({ sharing, secret }: PrivateKey): Share | undefined {
  const half = (offset: number): Buffer => Buffer.from(secret.buffer, secret.byteOffset + offset, 32);
  return sharing && { ...sharing, scalar: half(0), verifyingShare: half(32) };
}
