// The latest refusal, and the run of refusals since the validator last gave a node what it asked for.
import { heightOf } from "../guard/position.js";
import type { Refusal, RefusalCode } from "../signer/outcome.js";
import type { Request } from "../signer/task.js";

export interface LastRefusal {
  readonly code: RefusalCode;
  readonly reason: string;
  readonly caller: string;
  readonly time: string;
  /** The height that was asked for, if the request got that far. */
  readonly height?: string;
  /** Absent once the run is over. Stale requests and the others are counted apart, since a replay makes many. */
  readonly run?: { readonly count: number; readonly since: string };
}

/** A node that is denied the public key asks for no vote, and the other two are geth's work. The rest cost no block. */
const NEEDED_WITHOUT_CLAIM = ["public key", "seal", "transaction"];

export class Refusals {
  #last: Omit<LastRefusal, "run"> | undefined;
  #run: { since: string; stale: number; other: number } | undefined;

  get last(): LastRefusal | undefined {
    const [last, run] = [this.#last, this.#run];
    if (!last || !run) return last;
    return { ...last, run: { count: last.code === "stale" ? run.stale : run.other, since: run.since } };
  }

  note({ type, claim }: Request, caller: string, { code, reason }: Refusal): void {
    const costsVotes = claim !== undefined || NEEDED_WITHOUT_CLAIM.includes(type);
    if (!costsVotes && this.#run) return;
    const time = new Date().toISOString();
    this.#last = { code, reason, caller, time, height: claim && `${heightOf(claim.position)}` };
    if (!costsVotes) return;
    this.#run ??= { since: time, stale: 0, other: 0 };
    this.#run[code === "stale" ? "stale" : "other"]++;
  }

  endRun(): void {
    this.#run = undefined;
  }
}
