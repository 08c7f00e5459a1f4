// Tendermint and CometBFT, as the core sees them: one lane of height, round and step.
import type { Protocol } from "../../ledger/protocol.js";
import { blockOf, claimOf, formatPosition, NOTHING_SIGNED, typeNameOf } from "./messages.js";
import { readSignBytes } from "./read-sign-bytes.js";
import { MAX_HEIGHT, MAX_ROUND } from "./rules.js";

export const tendermint: Protocol = {
  fields: [
    { name: "height", max: MAX_HEIGHT },
    { name: "round", max: BigInt(MAX_ROUND) },
    { name: "step", max: 3n },
  ],
  start: NOTHING_SIGNED,
  maxLanes: 1,
  format: formatPosition,
  read(signedBytes) {
    const message = readSignBytes(signedBytes);
    if (!message) return undefined;
    const details = { type: typeNameOf(message), block: blockOf(message) };
    return { claim: claimOf(message), chainId: message.chainId, details };
  },
};

export { tendermint as definition };
