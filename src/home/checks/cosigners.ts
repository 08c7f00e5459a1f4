// Before a cosigner gets a state from anything but its peers: one that starts too low lets the cluster double-sign.
import { isAbove, type Position } from "../../guard/position.js";
import { isRefusal } from "../../signer/outcome.js";
import type { Identified } from "../ledger.js";
import type { Doubt } from "./doubt.js";

const advice = 'A cosigner that has lost its state gets it back with "pawl rejoin".';

/** `isByHeight` means that the floor is the chain's height, which needs no peer to confirm it. */
export async function cosignerDoubts(one: Identified, floor: Position, isByHeight: boolean): Promise<Doubt[]> {
  const { validator, id, protocol } = one;
  if (!validator.cluster) return [];
  const { withPeers } = await import("../../threshold/visit.js");
  const doubts = await withPeers(validator, id, async (peers, { threshold, count }) => {
    const replies = await Promise.all(peers.map(async (peer) => ({ peer, reply: await peer.describe() })));
    const heard = replies.flatMap(({ peer, reply }) => (isRefusal(reply) ? [] : [{ peer, ...reply }]));
    const left = heard.find(({ standing }) => standing === "handed_over");
    if (left) {
      const evidence = `cosigner ${left.peer.id} was handed over, so another signer may have the validator now`;
      return [{ evidence, advice: "Make sure that the next signer has stopped for good, and start above its state." }];
    }
    const ahead = heard.find(({ position }) => isAbove(position, floor));
    if (ahead) {
      const evidence = `cosigner ${ahead.peer.id} is at ${protocol.format(ahead.position)}, which this cosigner could then sign again`;
      return [{ evidence, advice }];
    }
    // As in a rejoin, one that is halted vouches for nothing: it may have been rolled back.
    const open = heard.filter(({ standing }) => standing === "open");
    if (isByHeight || open.length > count - threshold) return [];
    return [
      {
        evidence: "too few of the other cosigners are running and open to show that they have signed no further",
        advice,
      },
    ];
  });
  return doubts ?? [];
}
