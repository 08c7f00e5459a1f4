// BDLS: a lane of (height, round) for each of Lock, Commit and Decide. An honest participant repeats the other kinds.
import { toHex } from "../../common/text.js";
import { uncompress } from "../../keys/algorithms/secp256k1.js";
import { type Refusal, refuse } from "../../signer/outcome.js";
import type { Task } from "../../signer/task.js";
import { blake2b256 } from "../blake2b.js";
import type { Definition, Member } from "../definition.js";
import { MAX_U64, pairs } from "../positions.js";
import { mayPassForLock } from "./disguise.js";
import { type Message, readMessage } from "./message.js";

/** The prefix and version 1. Then come the signer's X and Y, the message's length, and the message. */
const OPENING = Buffer.from("BDLS_CONSENSUS_SIGNATURE\x01\0\0\0");
const [KEY_AT, LENGTH_AT, MESSAGE_AT] = [28, 92, 96];

/** Not one order of steps, because a late Lock can bring a Commit after a LockRelease. */
const LANES: readonly Message["type"][] = ["lock", "commit", "decide"];

export const definition: Definition = {
  tag: "bdls",
  ...pairs(
    [
      { name: "height", max: MAX_U64 },
      { name: "round", max: MAX_U64 },
    ],
    [0n, 0n],
  ),
  maxLanes: LANES.length,
  signsDigests: true,
  describeKey: ({ bytes }) => ({ "Identity (X and Y)": toHex(uncompress(bytes).subarray(1)) }),
  // Each proof holds the state again, so a Lock is about as many times its size as there are participants.
  preimages: { maxBytes: 8 << 20, taskOf },
};

function taskOf(preimage: Buffer, { publicKey }: Member): Task | Refusal {
  if (preimage.length < MESSAGE_AT || !preimage.subarray(0, KEY_AT).equals(OPENING)) {
    return refuse("invalid", "this is not the preimage of a BDLS message of version 1");
  }
  if (!preimage.subarray(KEY_AT, LENGTH_AT).equals(uncompress(publicKey.bytes).subarray(1))) {
    return refuse("forbidden", "the message names another participant's public key");
  }
  if (preimage.readUInt32LE(LENGTH_AT) !== preimage.length - MESSAGE_AT) {
    return refuse("invalid", "the message does not have the length that its preimage states");
  }
  const message = readMessage(preimage.subarray(MESSAGE_AT));
  if (typeof message === "string") return refuse("invalid", `the BDLS message is not canonical: ${message}`);

  const { type, height, round, state } = message;
  const isDisguised = type !== "lock" && mayPassForLock(message);
  // In a large committee an honest Select can look so. A leader sends a Select or a Lock, so they can share a lane.
  if (isDisguised && type !== "select") return refuse("forbidden", `this ${type} has the proofs of a lock`);
  const lane = isDisguised ? "lock" : LANES.find((name) => name === type);
  const task = { type, bytes: blake2b256(preimage) };
  if (!lane) return { ...task, details: () => ({ height: `${height}`, round: `${round}` }) };
  // The state and not the bytes, since a repeat may have other proofs.
  const value = toHex(blake2b256(state));
  return { ...task, claim: { lane, position: [height, round], value }, details: () => ({ state: value }) };
}
