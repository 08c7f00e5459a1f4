// The floor for a cosigner that has lost its ledger.
//
// It gave a share only after `threshold` - 1 of its peers had recorded the same claim. Any `count` - `threshold` + 1
// peers include one of those, so the highest of their positions covers every signature that it may have helped make.
// A claim that only the lost ledger held led to no share, and never will, provided that the process which held its
// nonces has ended. So the caller must hold the home's lock from before the first question.
import { PawlError } from "../common/errors.js";
import { printable } from "../common/text.js";
import { highest, type Position } from "../guard/position.js";
import type { Sharing } from "../keys/key.js";
import { tendermint } from "../protocols/tendermint/protocol.js";
import { isRefusal } from "../signer/outcome.js";
import type { Peer } from "./peer.js";

export interface PeersFloor {
  readonly position: Position;
  /** The IDs of the peers that answered. */
  readonly from: readonly number[];
}

const isPosition = (numbers: Position): boolean =>
  numbers.length === tendermint.fields.length && tendermint.fields.every(({ max }, at) => (numbers[at] ?? 0n) <= max);

export async function floorFromPeers(
  peers: readonly Pick<Peer, "id" | "describe">[],
  { threshold, count }: Sharing,
): Promise<PeersFloor> {
  const replies = await Promise.all(peers.map(async (peer) => ({ id: peer.id, reply: await peer.describe() })));
  let position = tendermint.start;
  const from: number[] = [];
  const silent: string[] = [];
  for (const { id, reply } of replies) {
    if (isRefusal(reply)) silent.push(`cosigner ${id}: ${reply.reason}`);
    else if (!isPosition(reply.position)) silent.push(`cosigner ${id}: its position cannot be read`);
    else if (reply.standing !== "open") {
      // It may have been rolled back, or know of a second signer. A new ledger here would be open, and know neither.
      throw new PawlError(
        `cosigner ${id} is ${printable(reply.standing).replace("_", " ")}, so its position cannot be relied on`,
        reply.standing === "handed_over"
          ? 'Nothing was changed. If the validator has left the cluster, run "pawl validator remove" here.'
          : 'Nothing was changed. See "pawl status" there, and fix that first.',
      );
    } else {
      position = highest(position, reply.position);
      from.push(id);
    }
  }
  // A cluster such as 3 of 4 is meant to survive a peer that was rolled back. That takes `threshold` answers.
  const needed = Math.max(count - threshold + 1, Math.min(threshold, count - 1));
  if (from.length >= needed) return { position, from };
  throw new PawlError(
    `a rejoin needs the positions of ${needed} other cosigners, and got ${from.length}: ${silent.join("; ")}`,
    "Nothing was changed. Start them and try again. If they have lost their state too, stop every cosigner and run " +
      '"pawl state init --height H" on each that has none, with H above the chain\'s height.',
  );
}
