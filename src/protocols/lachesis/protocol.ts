// Lachesis, as Sonic runs it: one lane of (epoch, seq). The key hashes both kinds of preimage with SHA-256.

import { hash } from "node:crypto";
import { toHex } from "../../common/text.js";
import { uncompress } from "../../keys/algorithms/secp256k1.js";
import { type Refusal, refuse } from "../../signer/outcome.js";
import type { Task } from "../../signer/task.js";
import type { Definition, Member } from "../definition.js";
import { MAX_U32, pairs } from "../positions.js";

/** An event's locator: a header hash, these big-endian numbers, and a payload hash. The Lamport time is at 42. */
const [FORK_ID_AT, EPOCH_AT, SEQ_AT, CREATOR_AT, LOCATOR_BYTES] = [32, 34, 38, 46, 82];
/** This, then 32 bytes. The two lengths differ, so a reveal cannot pass for a locator. */
const RANDAO = Buffer.from("Sonic-Randao");
const RANDAO_BYTES = RANDAO.length + 32;

export const definition: Definition = {
  tag: "lachesis",
  ...pairs(
    [
      { name: "epoch", max: MAX_U32 },
      { name: "sequence", max: MAX_U32 },
    ],
    [0n, 0n],
  ),
  maxLanes: 1,
  describeKey: ({ bytes }) => ({ "Sonic public key": `0xc0${toHex(uncompress(bytes)).toLowerCase()}` }),
  preimages: { maxBytes: LOCATOR_BYTES, taskOf },
};

function taskOf(bytes: Buffer, { creator_id: ownId }: Member): Task | Refusal {
  if (bytes.length === RANDAO_BYTES && bytes.subarray(0, RANDAO.length).equals(RANDAO))
    return { type: "randao", bytes };
  if (bytes.length !== LOCATOR_BYTES) {
    return refuse("invalid", `these ${bytes.length} bytes are neither an event's locator nor a RANDAO reveal`);
  }
  if (bytes.readUInt16BE(FORK_ID_AT) !== 0) return refuse("invalid", "the event's fork ID is not 0");
  const numberAt = (at: number): bigint => BigInt(bytes.readUInt32BE(at));
  const creator = numberAt(CREATOR_AT);
  if (ownId !== undefined && creator !== ownId) {
    return refuse("forbidden", `the event's creator is ${creator}, and this validator's creator_id is ${ownId}`);
  }
  const value = hash("sha256", bytes).toUpperCase();
  const claim = { lane: "event", position: [numberAt(EPOCH_AT), numberAt(SEQ_AT)], value };
  return { type: "event", bytes, claim, details: () => ({ creator: Number(creator), hash: value }) };
}
