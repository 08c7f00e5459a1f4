// One look at an RPC, the same as a start makes: the chain's tip, and this key's precommits in the last blocks.
// It needs no daemon and no store.
import { toHex } from "../common/text.js";
import { isAbove } from "../guard/position.js";
import { addressOf } from "../keys/public-key.js";
import { type Precommit, precommitIn, requireGenuine, type Voter } from "./precommit.js";
import { Reader } from "./reader.js";
import type { Commit } from "./replies.js";
import { Rpc } from "./rpc.js";

/** How long a rate limit is waited out. */
const PATIENCE_MS = 10_000;

export interface Look {
  /** Its name for messages, without the path, which may hold an access token. */
  readonly rpc: string;
  /** The RPC's newest block, on its own word. 0 if it has none yet, and absent if it did not say or serves another chain. */
  readonly tip?: bigint;
  readonly catchingUp: boolean;
  /** Verified, and the newest first. They are proof that the key signed, even if the look has a fault. */
  readonly precommits: readonly Precommit[];
  /** Heights that list this key's vote with an aggregated signature, which cannot be verified. The newest first. */
  readonly unverifiable: readonly bigint[];
  /** Why the last blocks were not all read. With a fault, finding no precommit shows nothing. */
  readonly fault?: string;
}

/** Never rejects: whatever goes wrong is the look's `fault`. */
export async function lookAt(url: string, voter: Voter, blocks = 10): Promise<Look> {
  const precommits = new Map<string, Precommit>();
  const unverifiable = new Set<bigint>();
  const inspect = async (commit: Commit): Promise<void> => {
    const precommit = precommitIn(commit, voter);
    if (precommit) {
      await requireGenuine(precommit, voter);
      precommits.set(toHex(precommit.signBytes), precommit);
    } else if (commit.votedFor) unverifiable.add(commit.height);
  };

  const rpc = new Rpc(url);
  const address = toHex(await addressOf(voter.publicKey));
  const reader = new Reader(rpc, { chainId: voter.chainId, address, blocks, inspect });
  const deadline = performance.now() + PATIENCE_MS;
  let fault = await reader.poll();
  while (fault && rpc.restMs > 0 && performance.now() + rpc.restMs < deadline) {
    await rpc.rested();
    fault = await reader.poll();
  }
  rpc.close();
  return {
    rpc: rpc.name,
    tip: reader.head?.tip,
    catchingUp: reader.head?.catchingUp ?? false,
    precommits: [...precommits.values()].sort((a, b) => (isAbove(a.claim.position, b.claim.position) ? -1 : 1)),
    unverifiable: [...unverifiable].sort((a, b) => (a > b ? -1 : 1)),
    fault,
  };
}
