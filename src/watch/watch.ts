// Looks on the chain for precommits by this key that Pawl did not release: a second signer, or lost state.

import { explain } from "../common/errors.js";
import type { Log } from "../common/log.js";
import { toBase64 } from "../common/text.js";
import { Throttle } from "../common/throttle.js";
import type { ValidatorConfig } from "../config/config.js";
import type { PublicKey } from "../keys/key.js";
import { verify } from "../keys/public-key.js";
import type { Ledger } from "../ledger/ledger.js";
import { blockOf, formatPosition, positionOf } from "../protocols/tendermint/messages.js";
import { voteSignBytes } from "../protocols/tendermint/sign-bytes.js";
import { type Refusal, refuse } from "../signer/outcome.js";
import { refuseStopped } from "../signer/ratchet.js";
import { Follower, type Subject } from "./follower.js";
import type { Commit } from "./replies.js";
import { type BlockCounts, isMiss, type Tally } from "./tally.js";

/** Counted from the first request, not from the start, since the node that serves the RPC may come much later. */
const FIRST_LOOK_MS = 2_000;
const BLOCKS_IN_STATUS = 40;

export interface WatchStatus extends BlockCounts {
  /** "waiting" holds signatures back; "unknown" does not. */
  readonly state: "ok" | "unknown" | "waiting";
  readonly reason?: string;
  readonly recent: ReturnType<Tally["recent"]>;
}

export interface Watched {
  readonly config: ValidatorConfig;
  readonly publicKey: PublicKey;
  readonly address: string;
  readonly ledger: Ledger;
  readonly tally: Tally;
  readonly log: Log;
}

export class ChainWatch {
  readonly #followers: Follower[];
  readonly #throttle: Throttle;
  readonly #loggedFaults = new Map<Follower, string | undefined>();
  /** True once the look at the last blocks is done, or given up. */
  #open = false;
  #wake: (() => void) | undefined;

  constructor(private readonly watched: Watched) {
    const { config, address, log } = watched;
    this.#throttle = new Throttle(log);
    const subject: Subject = {
      chainId: config.chain_id,
      address,
      lookBack: config.watch_blocks,
      inspect: (commit) => this.#inspect(commit),
      count: (commit, isMember) => this.#count(commit, isMember),
      polled: (follower) => this.#polled(follower),
    };
    // Each is followed by itself, so that one that lies or lags cannot hide what another shows.
    this.#followers = config.rpc.map((url) => new Follower(url, subject));
  }

  /** The signer's gate. Requests take turns, so one at most waits here. */
  gate(arrivedAt: number): Promise<Refusal | undefined> | undefined {
    return this.#open ? undefined : this.#hold(arrivedAt);
  }

  status(): WatchStatus {
    const { config, tally } = this.watched;
    const seeing = this.#followers.some(({ lookedBack, fault }) => lookedBack && !fault);
    const state = seeing ? "ok" : config.watch_required && !this.#open ? "waiting" : "unknown";
    return {
      state,
      reason: seeing ? undefined : this.#faults(),
      ...tally.counts,
      recent: tally.recent(BLOCKS_IN_STATUS),
    };
  }

  async close(): Promise<void> {
    await Promise.all(this.#followers.map((follower) => follower.close()));
  }

  async #hold(arrivedAt: number): Promise<Refusal | undefined> {
    await new Promise<void>((resolve) => {
      this.#wake = resolve;
      setTimeout(resolve, Math.max(arrivedAt + FIRST_LOOK_MS - performance.now(), 1)).unref();
    });
    const { config, ledger, log } = this.watched;
    if (!this.#followers.some(({ lookedBack }) => lookedBack)) {
      // The look is still owed once a halt is lifted.
      const { standing } = await ledger.reconcile();
      if (standing.name !== "open") return refuseStopped(standing);
      const reason = this.#faults();
      if (config.watch_required) {
        return refuse("unavailable", `watch_required is set, and the last blocks could not be read: ${reason}`);
      }
      log.warn({ reason }, "signing without having read the chain's last blocks");
    }
    this.#open = true;
    return undefined;
  }

  #faults(): string {
    return this.#followers.map(({ rpc, fault }) => `${rpc.name}: ${fault ?? "no answer yet"}`).join("; ");
  }

  #polled(follower: Follower): void {
    const { log } = this.watched;
    const { fault, rpc } = follower;
    const changed = !this.#loggedFaults.has(follower) || !this.#loggedFaults.get(follower) !== !fault;
    this.#loggedFaults.set(follower, fault);
    if (changed && this.#throttle.allows("chain watch")) {
      if (fault) log.warn({ rpc: rpc.name, reason: fault }, "the chain watch cannot read this RPC");
      else log.info({ rpc: rpc.name }, "watching the chain");
    }
    if (this.#followers.every(({ polls }) => polls > 0) && this.#followers.some(({ lookedBack }) => lookedBack)) {
      this.#open = true;
      this.#wake?.();
    }
  }

  async #inspect({ height, precommit }: Commit): Promise<void> {
    if (!precommit) return;
    const { config, publicKey, ledger } = this.watched;
    const { vote, signature } = precommit;
    const seen = positionOf(vote);
    const signBytes = voteSignBytes(config.chain_id, vote, config.dialect);
    // By sign bytes, not by signature: anyone can turn an ECDSA signature into a second one.
    const encoded = toBase64(signBytes);
    if (await ledger.trail.accountsFor(seen, (entry) => entry.signBytes === encoded)) return;
    if (!(await verify(publicKey, signBytes, signature))) {
      throw new Error(`its commit of ${height} has a false signature by this key`);
    }
    const reason =
      `the chain holds a precommit by this key that Pawl did not release: ${formatPosition(seen)} for ` +
      `${blockOf(vote)}, signature ${toBase64(signature).slice(0, 88)}. Another signer has the key, or state was lost`;
    await ledger.halt(reason, seen, "chain watch").catch((error: unknown) => {
      if (!this.#throttle.allows("unrecorded halts", 1)) return;
      this.watched.log.error({ reason, error: explain(error) }, "halted, but the store cannot record it yet");
    });
  }

  async #count(commit: Commit, isMember: () => Promise<boolean>): Promise<void> {
    const result = await this.watched.tally.count(commit, isMember);
    if (isMiss(result) && this.#throttle.allows("missed blocks")) {
      this.watched.log.warn({ height: `${commit.height}`, reason: result }, "missed a block");
    }
  }
}
