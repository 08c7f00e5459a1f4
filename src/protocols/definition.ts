// What a protocol's folder gives to the rest of Pawl, and how its key is used.

import { SetupError } from "../common/errors.js";
import type { Key, PublicKey } from "../keys/key.js";
import { verify, verifyDigest } from "../keys/public-key.js";
import type { Verify } from "../ledger/audit.js";
import type { Protocol } from "../ledger/protocol.js";
import type { Refusal } from "../signer/outcome.js";
import type { Signer } from "../signer/signer.js";
import type { Task } from "../signer/task.js";
import type { Account, Policy } from "./ethereum/account.js";

export interface Definition extends Protocol {
  /** Its tasks hold a digest that the protocol has made, because the key's algorithm would use another hash. */
  readonly signsDigests?: true;
  /** The forms in which its nodes want the public key, each by its label. Absent for Tendermint's many. */
  describeKey?(publicKey: PublicKey): Record<string, string>;
  /** For a protocol whose nodes call an external signer over JSON-RPC. */
  account?(signer: Pick<Signer, "sign" | "refused">, policy: () => Policy, publicKey: PublicKey): Account;
  /** For a protocol whose nodes send all the bytes that a signature covers, through gRPC's Sign method. */
  readonly preimages?: {
    readonly maxBytes: number;
    /** `preimage` is within `maxBytes`, and otherwise unchecked. */
    taskOf(preimage: Buffer, member: Member): Task | Refusal;
  };
}

/** The validator that is asked to sign. */
export interface Member {
  readonly publicKey: PublicKey;
  readonly creator_id?: bigint;
}

/** The key as the signer uses it, on the bytes of this protocol's tasks. */
export function keyFor({ signsDigests }: Definition, key: Key): Pick<Key, "sign"> {
  if (!signsDigests) return key;
  if (key.signDigest) return { sign: key.signDigest.bind(key) };
  throw new SetupError("this key cannot sign a digest, as its protocol needs", "Use a secp256k1 key.");
}

export const verifierFor =
  ({ signsDigests }: Definition, publicKey: PublicKey): Verify =>
  (bytes, signature) =>
    (signsDigests ? verifyDigest : verify)(publicKey, bytes, signature);
