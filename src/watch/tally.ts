// How the validator has done on the chain. These figures rest on the RPC's word, and decide nothing.
import { heightOf, isSame } from "../guard/position.js";
import type { Trail } from "../ledger/trail.js";
import { positionAt } from "../protocols/tendermint/messages.js";
import type { Report } from "../signer/outcome.js";
import type { Commit } from "./replies.js";

const MISS_REASONS = ["never_asked", "refused", "late"] as const;
export type BlockResult = "signed" | "nil" | "inactive" | (typeof MISS_REASONS)[number];

export const isMiss = (result: BlockResult | undefined): boolean => MISS_REASONS.some((reason) => reason === result);

export interface BlockCounts {
  signed: number;
  nil: number;
  missed: Record<(typeof MISS_REASONS)[number], number>;
  proposed: number;
  /** Of those signed and nil, the votes whose aggregated signature cannot be verified. */
  unverifiable: number;
  last_proposed?: string;
}

/** Enough for several RPCs, one of them behind, to count each block once. */
const HEIGHTS_REMEMBERED = 200;

function remember<T>(map: Map<bigint, T>, height: bigint, value: T): void {
  map.set(height, value);
  if (map.size > HEIGHTS_REMEMBERED) map.delete(map.keys().next().value as bigint);
}

export class Tally {
  readonly counts: BlockCounts = {
    signed: 0,
    nil: 0,
    missed: { never_asked: 0, refused: 0, late: 0 },
    proposed: 0,
    unverifiable: 0,
  };
  readonly #results = new Map<bigint, BlockResult>();
  readonly #refused = new Map<bigint, true>();

  constructor(private readonly trail: Trail) {}

  /** The newest last. */
  recent(count: number): { height: string; result: BlockResult }[] {
    return [...this.#results]
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .slice(-count)
      .map(([height, result]) => ({ height: `${height}`, result }));
  }

  observe({ request: { claim }, outcome }: Report): void {
    if (claim && outcome.kind === "refused") remember(this.#refused, heightOf(claim.position), true);
  }

  /** Gives the result if the block is news. `stateHeight` is that of the sign state. */
  async count(commit: Commit, stateHeight: bigint, isMember: () => Promise<boolean>): Promise<BlockResult | undefined> {
    const { height, canonical, proposed } = commit;
    if (!canonical || this.#results.has(height)) return undefined;
    const result = await this.#resultOf(commit, stateHeight, isMember);
    if (this.#results.has(height)) return undefined;
    remember(this.#results, height, result);
    if (result === "signed" || result === "nil") this.counts[result]++;
    else if (result !== "inactive") this.counts.missed[result]++;
    if (commit.votedFor && !commit.precommit) this.counts.unverifiable++;
    if (proposed) {
      this.counts.proposed++;
      if (height > BigInt(this.counts.last_proposed ?? 0)) this.counts.last_proposed = `${height}`;
    }
    return result;
  }

  async #resultOf(
    { height, round, votedFor }: Commit,
    stateHeight: bigint,
    isMember: () => Promise<boolean>,
  ): Promise<BlockResult> {
    if (votedFor) return votedFor === "block" ? "signed" : "nil";
    if (!(await isMember())) return "inactive";
    const position = positionAt(height, round, 3);
    // Looking far below the state makes etcd walk the trail.
    const entry = stateHeight - height > HEIGHTS_REMEMBERED ? undefined : await this.trail.firstFrom(position);
    if (entry?.claim && isSame(entry.position, position)) return "late";
    return this.#refused.has(height) ? "refused" : "never_asked";
  }
}
