// Ethereum has no positions. Clique has no rule against two blocks at one number, and an honest geth signs several;
// it also asks again with a transaction's nonce. So nothing is guarded, and every signature is recorded.
import { keccak_256 } from "@noble/hashes/sha3.js";
import { toHex } from "../../common/text.js";
import { ethereumAddress } from "../../keys/algorithms/secp256k1.js";
import type { Definition } from "../definition.js";
import { Account } from "./account.js";

export const definition: Definition = {
  tag: "ethereum",
  fields: [],
  start: [],
  maxLanes: 1,
  format: () => "none",
  describeKey: ({ bytes }) => ({ Address: withChecksum(ethereumAddress(bytes)) }),
  account: (signer, policy, { bytes }) => new Account(signer, policy, ethereumAddress(bytes)),
};

/** EIP-55. */
function withChecksum(address: Uint8Array): string {
  const digits = toHex(address).toLowerCase();
  const hash = toHex(keccak_256(Buffer.from(digits)));
  return `0x${digits.replace(/[a-f]/g, (letter, index) => (hash.charAt(index) >= "8" ? letter.toUpperCase() : letter))}`;
}
