// Which keys a validator may use.
import { SetupError } from "../common/errors.js";
import type { PublicKey } from "../keys/key.js";
import { PROTOCOLS, type ProtocolName } from "./table.js";

interface User {
  readonly name: string;
  readonly protocol: ProtocolName;
}

export function checkAlgorithm({ name, protocol }: User, { algorithm }: Pick<PublicKey, "algorithm">): void {
  const { algorithms } = PROTOCOLS[protocol];
  if (algorithms.includes(algorithm)) return;
  throw new SetupError(
    `the key of "${name}" is ${algorithm}, and the protocol ${protocol} needs ${algorithms.join(" or ")}`,
    "Give the validator a key of that kind, or correct its protocol.",
  );
}

/** By the bytes alone, since one secret can be both a secp256k1 and a secp256k1eth key. */
export const isOneKey = (a: PublicKey, b: PublicKey): boolean => Buffer.compare(a.bytes, b.bytes) === 0;

/** Two validators have one key, and may not. */
export class SharedKey extends SetupError {}

/** For two validators that have one key. */
export function checkSharing(first: User, second: User): void {
  const both = `the validators "${first.name}" and "${second.name}" have one key`;
  if (first.protocol !== second.protocol) {
    throw new SharedKey(
      `${both} for two protocols, ${first.protocol} and ${second.protocol}`,
      "A key serves one protocol, or a message of one could pass for a message of the other. Give each its own key.",
    );
  }
  if (PROTOCOLS[first.protocol].oneChainPerKey) {
    throw new SharedKey(
      `${both}, and the messages of ${first.protocol} name no chain`,
      "What is signed for one would be valid for the other, past its guard. Give each its own key.",
    );
  }
}

/** Both rules, for the validators whose public keys are known. */
export function checkKeys(users: readonly { readonly validator: User; readonly publicKey: PublicKey }[]): void {
  for (const [index, { validator, publicKey }] of users.entries()) {
    for (const earlier of users.slice(0, index)) {
      if (isOneKey(earlier.publicKey, publicKey)) checkSharing(earlier.validator, validator);
    }
    checkAlgorithm(validator, publicKey);
  }
}
