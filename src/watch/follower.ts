// Polls one RPC for ever, at a pace that suits the chain and the RPC.
import { setTimeout as sleep } from "node:timers/promises";
import { RateLimited } from "./http.js";
import { Reader, type Reading } from "./reader.js";
import type { Commit } from "./replies.js";
import { Rpc, type Seat } from "./rpc.js";

/** Twice a block, within these bounds. */
const POLL_MS = { shortest: 50, longest: 1_000 };
/** A starting node opens its RPC just before it asks for its first vote. */
const FIRST_RETRY_MS = 200;
/** On many chains every block changes somebody's power, and the whole set is costly to read. */
const POWER_EVERY_MS = 10_000;
const MAX_UNCOUNTED = 200;

export interface Subject extends Reading {
  /** After `inspect`, in the chain's order. `isMember` asks whether the validator was in that block's set. */
  count(commit: Commit, isMember: () => Promise<boolean>): Promise<void>;
  /** Whether the RPC's blocks are so old that they say nothing about how the validator is doing. */
  isBehind(next: bigint): boolean;
  /** After each poll. */
  polled(follower: Follower): void;
}

export class Follower {
  readonly reader: Reader;
  /** Why the latest poll failed, if it did. */
  fault: string | undefined;
  /** When the latest finished poll began. */
  polledAt: number | undefined;
  /** The validator's place in the newest set that was read. */
  seat: (Seat & { readonly hash: string; readonly height: bigint }) | undefined;

  readonly #rpc: Rpc;
  readonly #stop = new AbortController();
  readonly #done: Promise<void>;
  #hurry = new AbortController();
  #uncounted: Commit[] = [];
  #counting: Promise<void> | undefined;
  #newest: Commit | undefined;
  #powerAskedAt = Number.NEGATIVE_INFINITY;
  #tipChangedAt = performance.now();
  #blockMs = 0;

  constructor(
    url: string,
    private readonly subject: Subject,
  ) {
    this.#rpc = new Rpc(url);
    this.reader = new Reader(this.#rpc, { ...subject, inspect: (commit) => this.#inspect(commit) });
    this.#done = this.#follow();
  }

  /** Begins the next poll without its pause, unless a rate limit asked for that. */
  hurry(): void {
    this.#hurry.abort();
  }

  async close(): Promise<void> {
    this.#stop.abort();
    this.hurry();
    this.#rpc.close();
    await this.#done;
    await this.#counting;
  }

  async #follow(): Promise<void> {
    const { signal } = this.#stop;
    while (!signal.aborted) {
      this.#hurry = new AbortController();
      const [start, tipBefore] = [performance.now(), this.reader.head?.tip];
      const fault = await this.reader.poll();
      if (signal.aborted) return;
      this.fault = fault;
      this.polledAt = start;
      this.subject.polled(this);
      // The counts decide nothing, so no poll and no signature waits for them.
      this.#counting ??= this.#count().finally(() => (this.#counting = undefined));
      this.#timeBlocks(tipBefore);
      const pause = this.#rpc.restMs > 0 ? 0 : this.#pauseMs(start);
      await sleep(pause, undefined, { signal: this.#hurry.signal }).catch(() => {});
      await this.#rpc.rested(signal).catch(() => {});
    }
  }

  #timeBlocks(tipBefore: bigint | undefined): void {
    const tip = this.reader.head?.tip;
    if (tip === undefined || tip === tipBefore) return;
    const now = performance.now();
    this.#blockMs = (now - this.#tipChangedAt) / Math.max(Number(tip - (tipBefore ?? 0n)), 1);
    this.#tipChangedAt = now;
  }

  #pauseMs(pollStart: number): number {
    const now = performance.now();
    const longest = this.reader.lookedUpTo === undefined ? FIRST_RETRY_MS : POLL_MS.longest;
    // An RPC that is costly to read and of no use gets a third of the time at most.
    if (this.fault) return Math.max(longest, 2 * (now - pollStart));
    const halfBlock = Math.max(this.#blockMs, now - this.#tipChangedAt) / 2;
    return Math.min(Math.max(halfBlock, POLL_MS.shortest), longest);
  }

  async #inspect(commit: Commit): Promise<void> {
    await this.subject.inspect(commit);
    if (commit.height === this.reader.head?.tip) this.#newest = commit;
    if (commit.canonical && this.#uncounted.length < MAX_UNCOUNTED) this.#uncounted.push(commit);
  }

  /** A block that cannot be counted is left out, unless it is only a rate limit that stands in the way. */
  async #count(): Promise<void> {
    const { head } = this.reader;
    const commits = this.#uncounted.splice(0).sort((a, b) => Number(a.height - b.height));
    if (!head || head.catchingUp || this.subject.isBehind(head.next)) return;
    let failure: unknown;
    const isMember = async (commit: Commit): Promise<boolean> => {
      if (failure) throw failure;
      return (await this.#seatAt(commit)).isMember;
    };
    for (const commit of commits) {
      try {
        await this.subject.count(commit, () => isMember(commit));
      } catch (error) {
        failure = error;
        if (error instanceof RateLimited) this.#uncounted.push(commit);
      }
    }
    if (!this.#newest || this.fault || performance.now() - this.#powerAskedAt < POWER_EVERY_MS) return;
    this.#powerAskedAt = performance.now();
    await this.#seatAt(this.#newest).catch(() => {});
  }

  async #seatAt({ height, validatorsHash: hash }: Commit): Promise<Seat> {
    if (this.seat?.hash !== hash) this.seat = { hash, height, ...(await this.#rpc.seat(height, this.subject.address)) };
    return this.seat;
  }
}
