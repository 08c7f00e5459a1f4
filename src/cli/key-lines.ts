import { toHex } from "../common/text.js";
import type { Identified } from "../home/ledger.js";
import { publicKeyLines } from "../keys/public-key.js";

/** A public key for people, in the forms that its protocol's nodes want. */
export async function keyLines(
  { publicKey, protocol: { describeKey } }: Pick<Identified, "publicKey" | "protocol">,
  bech32Prefix?: string,
): Promise<string[]> {
  if (!describeKey) return publicKeyLines(publicKey, bech32Prefix);
  const forms = {
    Algorithm: publicKey.algorithm,
    "Public key (hex)": toHex(publicKey.bytes),
    ...describeKey(publicKey),
  };
  return Object.entries(forms).map(([label, value]) => `${label.padEnd(22)}${value}`);
}
