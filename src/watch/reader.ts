// Reads one RPC's commits: the last few blocks at first, then all that follow. What it has read, it does not ask for again.
import { networkFault } from "../common/errors.js";
import { RateLimited } from "./http.js";
import type { Commit } from "./replies.js";
import type { Head, Rpc } from "./rpc.js";

/** After an outage of the RPC, older blocks than these go unread. */
const MAX_BACKLOG = 100n;
const SIDE_BY_SIDE = 10;
/** A cache that has given an unsettled commit this often will go on giving it. */
const TRIES_TO_SETTLE = 3;

export interface Reading {
  readonly chainId: string;
  readonly address: string;
  /** How many of the last blocks make a look. */
  readonly blocks: number;
  /** Gets each commit as it arrives. If this throws, the commit counts as unread. */
  inspect(commit: Commit): Promise<void>;
}

export class Reader {
  /** As the RPC last gave it. */
  head: Head | undefined;
  /** The `next` height of the latest head whose last blocks were all read. */
  lookedUpTo: bigint | undefined;

  /** By height: "settled", or how often it came unsettled although the next block exists. */
  readonly #read = new Map<bigint, "settled" | number>();
  #tipRead: bigint | undefined;
  #from: bigint | undefined;
  #firstBlock = 1n;
  #wasCutShort = false;
  #sideBySide = SIDE_BY_SIDE;

  constructor(
    readonly rpc: Rpc,
    private readonly reading: Reading,
  ) {}

  /** Reads what is new. Gives the reason if that leaves the chain's last blocks unknown. Never rejects. */
  async poll(): Promise<string | undefined> {
    // Under a tight rate limit, asking for the head each time would leave no request for the commits.
    const unfinished = this.#wasCutShort ? this.head : undefined;
    this.#wasCutShort = false;
    let head: Head;
    try {
      head = unfinished ?? (await this.rpc.head(this.reading.chainId));
    } catch (error) {
      return networkFault(error);
    }
    this.head = head;
    const failure = await this.#readUpTo(head);
    const gap = head.catchingUp ? "the node is catching up" : this.#gapBelow(head);
    if (!gap) this.lookedUpTo = head.next;
    return failure ?? gap;
  }

  /** Gives the first failure. One commit that cannot be had does not hide those beside it. */
  async #readUpTo({ tip, earliest }: Head): Promise<string | undefined> {
    const lookFrom = tip - BigInt(this.reading.blocks) + 1n;
    if (this.#from === undefined || lookFrom < this.#from) this.#from = lookFrom;
    for (const height of this.#read.keys()) {
      if (height <= tip - MAX_BACKLOG || height > tip + MAX_BACKLOG) this.#read.delete(height);
    }
    const bounds = [this.#from, tip - MAX_BACKLOG + 1n, earliest, this.#firstBlock];
    // Newest first, since a halt should name the highest height that the key has signed.
    const heights: bigint[] = [];
    for (let height = tip; bounds.every((lowest) => height >= lowest); height--) {
      if (this.#isWanted(height, tip)) heights.push(height);
    }

    while (heights.length > 0) {
      const batch = heights.splice(0, this.#sideBySide).filter((height) => height >= this.#firstBlock);
      const results = await Promise.allSettled(batch.map((height) => this.#readOne(height, tip)));
      const errors = results.flatMap((result, index): unknown[] =>
        result.status === "rejected" && (batch[index] as bigint) >= this.#firstBlock ? [result.reason] : [],
      );
      this.#wasCutShort = errors.some((error) => error instanceof RateLimited);
      this.#sideBySide = this.#wasCutShort ? 1 : Math.min(this.#sideBySide + 1, SIDE_BY_SIDE);
      if (errors.length > 0) return networkFault(errors[0]);
    }
    return undefined;
  }

  #isWanted(height: bigint, tip: bigint): boolean {
    const read = this.#read.get(height) ?? 0;
    return read !== "settled" && (height === tip ? this.#tipRead !== tip : read < TRIES_TO_SETTLE);
  }

  async #readOne(height: bigint, tip: bigint): Promise<void> {
    const { address, inspect } = this.reading;
    const tries = Number(this.#read.get(height) ?? 0);
    const commit = await (height === tip
      ? this.rpc.tipCommit(tip, address)
      : this.rpc.commit(height, address, { pastCaches: tries > 0 }));
    await inspect(commit);
    if (commit.isFirstBlock) this.#firstBlock = height;
    if (commit.canonical) this.#read.set(height, "settled");
    else if (height === tip) this.#tipRead = tip;
    else {
      this.#read.set(height, tries + 1);
      if (tries === 0) await this.#readOne(height, tip);
    }
  }

  /** Why the last blocks are not all known, if they are not. */
  #gapBelow({ tip, earliest }: Head): string | undefined {
    const { blocks } = this.reading;
    for (let height = tip; height >= this.#firstBlock && height > tip - BigInt(blocks); height--) {
      const read = this.#read.get(height);
      if (read === "settled" || (height === tip && this.#tipRead === tip)) continue;
      if (read !== undefined) return `it gives only the unsettled commit of ${height}, as a cache in front of it would`;
      return height < earliest ? `it has pruned some of the last ${blocks} blocks` : `block ${height} is unread`;
    }
    return undefined;
  }
}
