// The state file that each other signer starts from.
import { toHex } from "../../common/text.js";
import type { Floor } from "../../ledger/floors.js";
import { positionToJson } from "../../ledger/protocol.js";
import { isNil, partsOf } from "./messages.js";
import { tendermint } from "./protocol.js";
import { readSignBytes } from "./read-sign-bytes.js";
import type { HandoverNote } from "./state-file.js";

export const SUCCESSORS = ["node", "tmkms", "horcrux", "pawl"] as const;
export type Successor = (typeof SUCCESSORS)[number];

/** One above tmkms's precommit, so that every step of the round is behind it. */
const TMKMS_ROUND_CLOSED = 3;

const toText = (json: object): string => JSON.stringify(json, null, 2);

/** A priv_validator_state.json. */
export const formatStateFile = (floor: Floor): string => toText(forNode(floor));

export function formatStateFor(to: Successor, floor: Floor, note: HandoverNote): string {
  switch (to) {
    case "node":
      return formatStateFile(floor);
    case "tmkms":
      return toText(forTmkms(floor));
    case "horcrux":
      // The form of a single signer's file, which is also what "horcrux state import" reads on a cosigner.
      return toText({ ...forNode(floor), signbytes: floor.signBytes });
    case "pawl":
      return toText({ ...forNode(floor), pawl_handover: note });
  }
}

function forNode({ position, signBytes, signature }: Floor): object {
  const signbytes = signBytes && toHex(Buffer.from(signBytes, "base64"));
  return { ...positionToJson(tendermint, position), signature, signbytes };
}

/** tmkms signs again at its last step if the block is the same, and a null block means nil. So none is ever guessed. */
function forTmkms({ position, signBytes }: Floor): object {
  const { height, round, step } = partsOf(position);
  const place = { height: `${height}`, round: `${round}` };
  const last = signBytes && readSignBytes(Buffer.from(signBytes, "base64"));
  if (!last) return { ...place, step: height === 0n ? 0 : TMKMS_ROUND_CLOSED, block_id: null };
  const { blockId } = last;
  if (!blockId?.partSetHeader || isNil(blockId)) return { ...place, step: step - 1, block_id: null };
  const parts = { total: blockId.partSetHeader.total, hash: toHex(blockId.partSetHeader.hash) };
  return { ...place, step: step - 1, block_id: { hash: toHex(blockId.hash), parts } };
}
