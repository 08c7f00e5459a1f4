// The Ed25519 key by which nodes know Pawl on tcp:// and noise://. It signs handshakes, never votes.
import { existsSync } from "node:fs";
import { SetupError } from "../common/errors.js";
import { readJson } from "../common/files.js";
import { toBase64 } from "../common/text.js";
import { JSON_TYPES } from "./algorithm.js";
import { ed25519 } from "./algorithms/ed25519.js";
import { bytesOf, fieldsOf } from "./fields.js";
import { lockAway } from "./memory.js";
import type { PrivateKey } from "./private-key.js";

export interface Identity {
  readonly publicKey: Uint8Array;
  /** The libp2p peer ID, which a noise:// node pins. */
  peerId(): Promise<string>;
  sign(message: Uint8Array): Uint8Array;
}

const TYPE = JSON_TYPES.ed25519.private;
/** An identity multihash of 36 bytes, which are libp2p's PublicKey message for Ed25519. */
const PEER_ID_PREFIX = Buffer.from("002408011220", "hex");

/** Reads a file in the format of a node's node_key.json. */
export function loadIdentity(path: string): Identity {
  const remedy = `pawl keys generate --identity ${path}`;
  if (!existsSync(path)) throw new SetupError(`the identity key ${path} does not exist`, `Make one: ${remedy}`);
  const { type, value } = fieldsOf(fieldsOf(readJson(path, "identity key", { secret: true })).priv_key);
  const secret = lockAway((type === TYPE && bytesOf(value)) || Buffer.alloc(64));
  let publicKey: Uint8Array;
  try {
    publicKey = ed25519.publicKeyOf(secret);
  } catch {
    throw new SetupError(
      `the identity key ${path} is not an Ed25519 key in the format of node_key.json`,
      `Restore it, or move it away and make another: ${remedy}`,
    );
  }
  return {
    publicKey,
    peerId: async () => (await import("@scure/base")).base58.encode(Buffer.concat([PEER_ID_PREFIX, publicKey])),
    sign: (message) => ed25519.sign(secret, message),
  };
}

/** The text of an identity file, for `key` or for a new key. */
export function encodeIdentity(key?: PrivateKey): string {
  if (key && (key.algorithm !== "ed25519" || key.expanded)) {
    throw new SetupError("an identity must be an Ed25519 key with its seed", "Check that it is the right file.");
  }
  return `${JSON.stringify({ priv_key: { type: TYPE, value: toBase64(key?.secret ?? ed25519.generate()) } })}\n`;
}
