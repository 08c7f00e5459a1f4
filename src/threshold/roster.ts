// How the other cosigners are doing, for "pawl status", the doctor and the metrics. No signature waits for this.
import type { Log } from "../common/log.js";
import { printable } from "../common/text.js";
import { Throttle } from "../common/throttle.js";
import { heightOf } from "../guard/position.js";
import type { PeerStatus } from "../ops/threshold.js";
import { tendermint } from "../protocols/tendermint/protocol.js";
import { isRefusal } from "../signer/outcome.js";
import type { Element } from "./group.js";
import { closePeers, type Peer } from "./peer.js";
import type { VerifyingShares } from "./verifying-shares.js";

const POLL_MS = 1_000;
/** How long a bad share stays a problem in the status. */
const BLAME_MS = 600_000;

/** One look at a peer. `hear` gets its verifying share. */
export async function lookAt(peer: Peer, hear?: (verifyingShare: Element) => void): Promise<PeerStatus> {
  const start = performance.now();
  const reply = await peer.describe();
  const { id, connection } = peer;
  if (isRefusal(reply)) return { id, address: connection.address, reachable: false, problem: reply.reason };
  hear?.(reply.verifyingShare);
  return {
    id,
    address: connection.address,
    reachable: true,
    latency_ms: Math.round((performance.now() - start) * 10) / 10,
    height: `${heightOf(reply.position)}`,
    position: tendermint.format(reply.position),
    has_node: reply.hasNode,
    problem: reply.standing === "open" ? undefined : `it is ${printable(reply.standing).replace("_", " ")}`,
  };
}

export class Roster {
  peers: readonly Peer[] = [];
  readonly #looks = new Map<number, PeerStatus>();
  readonly #looking = new Set<Peer>();
  readonly #blames = new Map<number, { count: number; fault: string; at: number }>();
  readonly #throttle: Throttle;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly verifyingShares: VerifyingShares,
    private readonly log: Log,
  ) {
    this.#throttle = new Throttle(log);
  }

  /** Calls in flight finish on their old connections. */
  replace(peers: readonly Peer[]): void {
    closePeers(this.peers);
    this.peers = peers;
    this.#timer ??= setInterval(() => this.#poll(), POLL_MS).unref();
    this.#poll();
  }

  blame(id: number, fault: string): void {
    this.#blames.set(id, { count: (this.#blames.get(id)?.count ?? 0) + 1, fault, at: performance.now() });
    if (this.#throttle.allows("bad shares")) this.log.error({ cosigner: id, reason: fault }, "left a cosigner out");
  }

  status(): PeerStatus[] {
    return this.peers.map(({ id, connection: { address } }) => {
      const look = this.#looks.get(id) ?? { id, address, reachable: false, problem: "no answer yet" };
      const blame = this.#blames.get(id);
      const recentFault = blame && performance.now() - blame.at < BLAME_MS ? blame.fault : undefined;
      const misfit = this.verifyingShares.isFalse(id) ? "its share does not fit the others" : undefined;
      return { ...look, problem: look.problem ?? misfit ?? recentFault, bad_shares: blame?.count ?? 0 };
    });
  }

  close(): void {
    clearInterval(this.#timer);
    closePeers(this.peers);
    this.peers = [];
    this.#throttle.flush();
  }

  #poll(): void {
    for (const peer of this.peers) if (!this.#looking.has(peer)) void this.#look(peer);
  }

  async #look(peer: Peer): Promise<void> {
    this.#looking.add(peer);
    peer.connection.warm();
    const look = await lookAt(peer, (verifyingShare) => this.verifyingShares.hear(peer.id, verifyingShare));
    this.#looking.delete(peer);
    if (!this.peers.includes(peer)) return;
    const changed = this.#looks.get(peer.id)?.reachable !== look.reachable;
    this.#looks.set(peer.id, look);
    if (!changed || !this.#throttle.allows("cosigners")) return;
    const fields = { cosigner: peer.id, address: look.address };
    if (look.reachable) this.log.info(fields, "reached a cosigner");
    else this.log.warn({ ...fields, reason: look.problem }, "cannot reach a cosigner");
  }
}
