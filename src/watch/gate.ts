// Holds signatures back until the chain's last blocks have been looked at. That look is owed after a start and after a
// take-back, and is paid by the first new position that is let through. A reload changes nothing here.
import type { Log } from "../common/log.js";
import { type Claim, isNew } from "../guard/guard.js";
import { heightOf } from "../guard/position.js";
import type { Entry } from "../ledger/entry.js";
import type { Ledger } from "../ledger/ledger.js";
import { PAGE } from "../ledger/trail.js";
import { type Refusal, refuse } from "../signer/outcome.js";
import { refuseStopped } from "../signer/ratchet.js";
import type { Follower } from "./follower.js";
import { MAX_LAG } from "./lag.js";

/** Counted from the request, not from the start, since the node that serves the RPC may come much later. */
const FIRST_LOOK_MS = 2_000;

export interface Lookout {
  followers(): readonly Follower[];
  isRequired(): boolean;
  /** Why no RPC shows the chain as it is. */
  faults(): string;
  /** Forgets what was read, and reads the last blocks again. */
  startOver(): void;
  log(): Log;
}

export class Gate {
  /** The highest height whose preceding blocks have been looked at, through any RPC. */
  lookedUpTo: bigint | undefined;
  /** The state up to which the trail has been searched for a take-back. */
  #known: Entry | undefined;
  #wake: (() => void) | undefined;

  constructor(
    private readonly ledger: Ledger,
    private readonly lookout: Lookout,
    public isOwed: boolean,
  ) {
    this.#known = ledger.cached;
  }

  /** Requests take turns, so one at most waits here. */
  pass(claim: Claim | undefined, arrivedAt: number): Promise<Refusal | undefined> | undefined {
    return this.isOwed || this.#hasNewFloor() ? this.#hold(claim, arrivedAt) : undefined;
  }

  /** Call after each poll. */
  polled({ reader: { lookedUpTo } }: Follower): void {
    if (lookedUpTo !== undefined && lookedUpTo > (this.lookedUpTo ?? 0n)) this.lookedUpTo = lookedUpTo;
    this.#wake?.();
    // If the store fails, the next request asks again.
    this.#noticeReturn().catch(() => {});
  }

  async #hold(claim: Claim | undefined, arrivedAt: number): Promise<Refusal | undefined> {
    const before = await this.ledger.reconcile();
    if (before.standing.name !== "open") return refuseStopped(before.standing);
    await this.#noticeReturn();
    if (!this.isOwed) return undefined;

    const height = claim ? heightOf(claim.position) : 0n;
    await this.#waitForLook(height, arrivedAt);
    // The look is still owed once a halt is lifted.
    const state = await this.ledger.reconcile();
    if (state.standing.name !== "open") return refuseStopped(state.standing);
    if (this.#reaches(height - MAX_LAG) || this.lookout.followers().length === 0) {
      // A node that replays old heights must not open the gate for one that is far ahead of the RPC.
      if (claim && isNew(claim, state)) this.isOwed = false;
      return undefined;
    }
    const reason = this.lookout.faults();
    if (this.lookout.isRequired()) {
      return refuse("unavailable", `watch_required is set, and the last blocks could not be read: ${reason}`);
    }
    this.lookout.log().warn({ reason }, "signing without having read the chain's last blocks");
    this.isOwed = false;
    return undefined;
  }

  /** Every RPC gets its say. If the look falls a few blocks short, each is asked once more before that is accepted. */
  async #waitForLook(height: bigint, arrivedAt: number): Promise<void> {
    const allPolledSince = (time: number): boolean =>
      this.lookout.followers().every(({ polledAt }) => polledAt !== undefined && polledAt >= time);
    const isDone = (): boolean =>
      this.lookout.followers().length === 0 ||
      (this.#reaches(height) && allPolledSince(0)) ||
      (this.#reaches(height - MAX_LAG) && allPolledSince(arrivedAt));
    if (isDone()) return;
    for (const follower of this.lookout.followers()) follower.hurry();
    await new Promise<void>((resolve) => {
      this.#wake = () => isDone() && resolve();
      setTimeout(resolve, Math.max(arrivedAt + FIRST_LOOK_MS - performance.now(), 1)).unref();
    });
    this.#wake = undefined;
  }

  #reaches(height: bigint): boolean {
    return this.lookedUpTo !== undefined && this.lookedUpTo >= height;
  }

  #hasNewFloor(): boolean {
    const { cached } = this.ledger;
    if (cached?.floorSeq !== this.#known?.floorSeq) return true;
    this.#known = cached;
    return false;
  }

  /**
   * What another signer signed while it had the validator raised no alarm, so it must be compared with the floor that
   * came back. The trail is searched because the validator may have left and returned between two reads of its state.
   */
  async #noticeReturn(): Promise<void> {
    const [known, state] = [this.#known, this.ledger.cached];
    if (!this.#hasNewFloor()) return;
    const since = await this.ledger.trail.entries(known?.key ?? "", PAGE);
    if (this.#known !== known) return this.#noticeReturn();
    this.#known = state;
    const isBack = since.some(({ kind, seq }) => seq !== known?.seq && (kind === "takeback" || kind === "move-in"));
    const sawAll = since[0]?.seq === known?.seq && since.some(({ seq }) => seq === state?.floorSeq);
    if (sawAll && !isBack) return;
    this.isOwed = true;
    this.lookedUpTo = undefined;
    this.lookout.startOver();
  }
}
