// AlephBFT with Blake2b-256 and Ed25519: a lane of rounds for each session, since two sessions can run at once.
import { toBase64, toHex } from "../../common/text.js";
import { type Refusal, refuse } from "../../signer/outcome.js";
import type { Task } from "../../signer/task.js";
import { blake2b256 } from "../blake2b.js";
import type { Definition } from "../definition.js";
import { MAX_U16, MAX_U64, pairs } from "../positions.js";
import { isAlert, isResponse, mayPassInForkProof, readUnit } from "./messages.js";

export const definition: Definition = {
  tag: "alephbft",
  // Round 0 of session 0 is a real position, so the start lies below it.
  ...pairs(
    [
      { name: "session", max: MAX_U64 },
      { name: "round", max: MAX_U16 },
    ],
    [],
  ),
  // Sessions are retired by count and never by distance, so a stray far-off one takes one place and closes no other.
  maxLanes: 8,
  describeKey: ({ bytes }) => ({ "Public key (base64)": toBase64(bytes) }),
  // An alert lists all the units that its sender has of the forker.
  preimages: { maxBytes: 8 << 20, taskOf },
};

function taskOf(preimage: Buffer): Task | Refusal {
  // Units come first: an alert is signed as its hash too, so bytes that could be both must be guarded.
  const unit = readUnit(preimage);
  if (unit) {
    const hash = blake2b256(preimage);
    const claim = { lane: `${unit.session}`, position: [unit.session, BigInt(unit.round)], value: toHex(hash) };
    return { type: "unit", bytes: hash, claim, details: () => ({ hash: claim.value }) };
  }
  // This one is signed unhashed. It cannot pass for the hash of a unit, because it never has that length.
  if (isResponse(preimage)) return { type: "response", bytes: preimage };
  if (mayPassInForkProof(preimage)) return refuse("invalid", "the unit's creator or parents do not fit its round");
  if (isAlert(preimage)) return { type: "alert", bytes: blake2b256(preimage) };
  return refuse("invalid", `these ${preimage.length} bytes are not an AlephBFT unit, alert or newest-unit response`);
}
