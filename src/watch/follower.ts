// Reads one RPC's commits, from the last few blocks on, for ever.
import { setTimeout as sleep } from "node:timers/promises";
import { networkFault } from "../common/errors.js";
import type { Commit } from "./replies.js";
import { Rpc } from "./rpc.js";

/** Twice a block, within these bounds. */
const POLL_MS = { shortest: 50, longest: 1_000 };
/** A starting node opens its RPC just before it asks for its first vote. */
const FIRST_RETRY_MS = 200;
/** After an outage of the RPC, older blocks than these go unread. */
const MAX_BACKLOG = 100n;
const SIDE_BY_SIDE = 10;

export interface Subject {
  readonly chainId: string;
  readonly address: string;
  readonly lookBack: number;
  inspect(commit: Commit): Promise<void>;
  /** After `inspect`, in the chain's order. `isMember` asks whether the validator was in that block's set. */
  count(commit: Commit, isMember: () => Promise<boolean>): Promise<void>;
  /** After each poll. */
  polled(follower: Follower): void;
}

export class Follower {
  readonly rpc: Rpc;
  /** Whether it has read the last blocks of the chain, whole, at least once. */
  lookedBack = false;
  polls = 0;
  /** Why the latest poll failed, if it did. */
  fault: string | undefined;

  readonly #stop = new AbortController();
  readonly #done: Promise<void>;
  /** The newest block read. Its commit is read again once the next block has settled it. */
  #tip: bigint | undefined;
  /** The oldest block read, or far below 1 if there is none before it. */
  #readFrom: bigint | undefined;
  #uncounted: Commit[] = [];
  #tipChangedAt = performance.now();
  #blockMs = 0;
  #membership: { hash: string; isMember: boolean } | undefined;

  constructor(
    url: string,
    private readonly subject: Subject,
  ) {
    this.rpc = new Rpc(url);
    this.#done = this.#follow();
  }

  async close(): Promise<void> {
    this.#stop.abort();
    this.rpc.close();
    await this.#done;
  }

  async #follow(): Promise<void> {
    const { signal } = this.#stop;
    while (!signal.aborted) {
      const start = performance.now();
      const fault = await this.#poll().catch(networkFault);
      if (signal.aborted) return;
      this.fault = fault;
      this.polls++;
      this.subject.polled(this);
      await this.#count();
      const now = performance.now();
      const longest = this.lookedBack ? POLL_MS.longest : FIRST_RETRY_MS;
      const halfBlock = Math.max(this.#blockMs, now - this.#tipChangedAt) / 2;
      // An RPC that is costly to read and of no use gets a third of the time at most.
      const pause = fault
        ? Math.max(longest, 2 * (now - start))
        : Math.min(Math.max(halfBlock, POLL_MS.shortest), longest);
      await sleep(pause, undefined, { signal }).catch(() => {});
    }
  }

  /** Gives the reason if what it read leaves the chain's state unknown. */
  async #poll(): Promise<string | undefined> {
    const { tip, earliest, catchingUp } = await this.rpc.head(this.subject.chainId);
    if (tip !== this.#tip) {
      const lookBackFrom = tip - BigInt(this.subject.lookBack) + 1n;
      const from = this.#tip !== undefined && this.#tip < tip ? this.#tip : lookBackFrom;
      const heights: bigint[] = [];
      for (let height = from > tip - MAX_BACKLOG ? from : tip - MAX_BACKLOG + 1n; height <= tip; height++) {
        if (height >= earliest && height >= 1n) heights.push(height);
      }
      const oldest = await this.#read(heights);
      const now = performance.now();
      this.#blockMs = (now - this.#tipChangedAt) / Math.max(heights.length - 1, 1);
      this.#tipChangedAt = now;
      this.#tip = tip;
      this.#readFrom ??= tip === 0n || oldest?.isFirstBlock ? -MAX_BACKLOG : heights[0];
    }
    if (catchingUp) return "the node is catching up";
    const wanted = BigInt(this.subject.lookBack);
    this.lookedBack ||= this.#readFrom !== undefined && tip - this.#readFrom + 1n >= wanted;
    return this.lookedBack ? undefined : `it has pruned some of the last ${wanted} blocks`;
  }

  /** One commit that cannot be had does not hide the others. Gives the oldest. */
  async #read(heights: bigint[]): Promise<Commit | undefined> {
    const { address, inspect } = this.subject;
    // Each is inspected as it arrives, so that a slow one does not hold back the evidence in the others.
    const fetch = async (height: bigint): Promise<Commit> => {
      const commit = await this.rpc.commit(height, address);
      await inspect(commit);
      return commit;
    };
    const results: PromiseSettledResult<Commit>[] = [];
    const failed = (): PromiseRejectedResult | undefined => results.find((result) => result.status === "rejected");
    // Newest first, since a halt should name the highest height that the key has signed.
    for (let end = heights.length; end > 0 && !failed(); end -= SIDE_BY_SIDE) {
      results.unshift(...(await Promise.allSettled(heights.slice(Math.max(end - SIDE_BY_SIDE, 0), end).map(fetch))));
    }
    const failure = failed();
    if (failure) throw failure.reason;
    const commits = results.flatMap((result) => (result.status === "fulfilled" ? [result.value] : []));
    this.#uncounted = commits;
    return commits[0];
  }

  /** The counts decide nothing, so no signature waits for them, and a block that cannot be counted is left out. */
  async #count(): Promise<void> {
    let asking = true;
    const isMember = async (commit: Commit): Promise<boolean> => {
      if (!asking) throw new Error("the RPC does not give the validator set");
      return this.#isMember(commit);
    };
    for (const commit of this.#uncounted.splice(0)) {
      await this.subject.count(commit, () => isMember(commit)).catch(() => (asking = false));
    }
  }

  async #isMember({ height, validatorsHash: hash }: Commit): Promise<boolean> {
    if (this.#membership?.hash !== hash) {
      this.#membership = { hash, isMember: (await this.rpc.seat(height, this.subject.address)).isMember };
    }
    return this.#membership.isMember;
  }
}
