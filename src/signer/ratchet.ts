// Every way by which a signature leaves. There are three:
//   1. A new claim: it is signed, recorded, and released only once the record, or a reservation of its height, is durable.
//   2. A repeat: the store holds the same value at that position, and the validator is open.
//   3. A message that makes no claim, while the validator is open.
// `claim` takes the first two ways without a key, for a signature that is made elsewhere.
import { toBase64 } from "../common/text.js";
import { type Claim, isNew, judgeRepeat, lastPositionIn } from "../guard/guard.js";
import { type HeightRange, heightOf, isAbove } from "../guard/position.js";
import type { Change, Entry } from "../ledger/entry.js";
import type { Ledger } from "../ledger/ledger.js";
import type { StoppedStanding } from "../ledger/standing.js";
import { type Granted, isRefusal, type Outcome, type Refusal, refuse, type Signed } from "./outcome.js";
import type { Caller, Task } from "./task.js";

/** A node further behind than this is replaying history, and is refused without a look at the store. */
const REPEAT_WITHIN_HEIGHTS = 100n;
/** Between two signatures, so that a flood of conflicts cannot fill the disk or push signatures out of the trail. */
const MAX_CONFLICTS_RECORDED = 8;

export const CALLER_GONE = refuse("unavailable", "the caller stopped waiting");

export interface HeightLimits {
  readonly stop_height?: bigint;
  readonly max_height_jump?: bigint;
  /** Heights that the key signed under an earlier state, which was put aside because it had jumped. */
  readonly signed_ahead?: readonly HeightRange[];
}

/** Signs each of the messages, side by side where the key allows. */
export type SignAll = (messages: readonly Uint8Array[]) => Promise<Uint8Array[]>;

export const refuseStopped = ({ name, reason }: StoppedStanding): Refusal =>
  refuse("halted", name === "halted" ? `${reason}; once that is fixed, run "pawl resume"` : reason);

export class Ratchet {
  readonly #conflicts = new Set<string>();

  constructor(
    private readonly ledger: Ledger,
    private readonly limits: () => HeightLimits,
  ) {}

  async sign(task: Task, caller: Caller, signAll: SignAll): Promise<Outcome> {
    const { claim, bytes, companions = [] } = task;
    const signTask = async (kind: Granted["kind"]): Promise<Signed> => {
      const [signature, ...others] = await signAll([bytes, ...companions]);
      return { kind, bytes, signature: signature as Uint8Array, companions: others };
    };
    if (!claim) return this.#signUnclaimed(task, caller, () => signTask("signed"));

    const state = await this.#admit(claim);
    if (isRefusal(state)) return state;
    if (isNew(claim, state)) {
      // Before the record, so that a key that fails does not use up the position.
      const signed = await signTask("signed");
      if (caller.gone?.()) return CALLER_GONE;
      if (await this.ledger.advance(claim, caller.name, signed)) return this.#advanced(signed);
      // Another signer got there first, or the validator was stopped. The signature is dropped unseen.
    }

    const first = await this.#findSameValue(claim, caller);
    if (isRefusal(first)) return first;
    // A bare claim, or the latest of one of several lanes, has no stored signature. The same value is signed again.
    if (!first.signBytes || !first.signature) return signTask("repeated");
    return {
      kind: "repeated",
      bytes: Buffer.from(first.signBytes, "base64"),
      signature: Buffer.from(first.signature, "base64"),
      companions: await signAll(companions),
    };
  }

  /** Once this grants a claim, stable storage rules out every other value at its position. */
  async claim(claim: Claim, caller: Caller): Promise<Granted | Refusal> {
    const state = await this.#admit(claim);
    if (isRefusal(state)) return state;
    if (isNew(claim, state) && (await this.ledger.advance(claim, caller.name))) {
      return this.#advanced({ kind: "signed" });
    }
    const first = await this.#findSameValue(claim, caller);
    return isRefusal(first) ? first : { kind: "repeated" };
  }

  /** The early refusals. The state that it gives may be out of date, so it approves nothing. */
  async #admit(claim: Claim): Promise<Entry | Refusal> {
    const { stop_height: stop, max_height_jump: jump, signed_ahead: ahead } = this.limits();
    const height = heightOf(claim.position);
    if (stop !== undefined && height > stop)
      return refuse("forbidden", `height ${height} is above stop_height ${stop}`);
    const used = ahead?.find(({ from, to }) => from <= height && height <= to);
    if (used) {
      const keep = `keep that setting, and Pawl signs again above ${used.to}`;
      return refuse("forbidden", `height ${height} is in signed_ahead, so it could be a double-sign; ${keep}`);
    }
    const { start } = this.ledger.trail.protocol;
    // A key that has reached no height yet has nothing to jump from. In some protocols, 0 is a height like any other.
    const isTooFar = ({ position }: Entry): boolean =>
      jump !== undefined && isAbove(position.slice(0, 1), start.slice(0, 1)) && height - heightOf(position) > jump;

    // A resume, a raise or another signer of the cluster may have lifted what the cached state would refuse.
    let state = this.ledger.cached;
    if (state?.standing.name !== "open" || isTooFar(state)) state = await this.ledger.reconcile();
    if (state.standing.name !== "open") return refuseStopped(state.standing);
    if (isTooFar(state)) {
      const gap = `height ${height} is more than max_height_jump (${jump}) above ${heightOf(state.position)}`;
      // No advice to type this height: the node that asks for it may be the faulty one.
      const ways = 'run "pawl state raise --from-chain", or with no rpc raise max_height_jump and reload';
      return refuse("forbidden", `${gap}; if other nodes are there too, ${ways}`);
    }
    const last = heightOf(lastPositionIn(state, claim.lane));
    return last - height > REPEAT_WITHIN_HEIGHTS && !isNew(claim, state) ? this.#stale(claim, state) : state;
  }

  /** Answers from the store alone: the record of this very value at this position, or a refusal. */
  async #findSameValue(claim: Claim, caller: Caller): Promise<Pick<Entry, "signBytes" | "signature"> | Refusal> {
    const state = await this.ledger.reconcile();
    if (state.standing.name !== "open") return refuseStopped(state.standing);
    const record = await this.ledger.trail.recordFor(state, claim);
    if (!record) return this.#stale(claim, state);

    switch (judgeRepeat(claim, record.claim)) {
      case "stale":
        return this.#stale(claim, state);
      case "conflict": {
        const position = this.ledger.trail.protocol.format(claim.position);
        const reason = `${position} is signed for ${record.claim?.value}, not for ${claim.value}`;
        await this.#recordConflict(reason, caller.name);
        return refuse("conflict", reason);
      }
      case "repeat":
        return { signBytes: record.signBytes, signature: record.signature };
    }
  }

  async #signUnclaimed({ audit: detail }: Task, caller: Caller, signTask: () => Promise<Signed>): Promise<Outcome> {
    const { standing } = await this.ledger.reconcile();
    if (standing.name !== "open") return refuseStopped(standing);
    const signed = await signTask();
    if (detail === undefined) return signed;
    const [signBytes, signature] = [toBase64(signed.bytes), toBase64(signed.signature)];
    const recorded = await this.#appendIfOpen({ kind: "signed", caller: caller.name, signBytes, signature, detail });
    return recorded ? signed : refuse("halted", "the validator was stopped while this was being signed");
  }

  async #recordConflict(detail: string, caller: string): Promise<void> {
    if (this.#conflicts.has(detail) || this.#conflicts.size >= MAX_CONFLICTS_RECORDED) return;
    this.#conflicts.add(detail);
    // A failing store does not change the answer, and the log has the conflict either way.
    await this.#appendIfOpen({ kind: "conflict", caller, detail }).catch(() => this.#conflicts.delete(detail));
  }

  #appendIfOpen(change: Change): Promise<Entry | undefined> {
    return this.ledger.append(({ standing }) => (standing.name === "open" ? change : undefined));
  }

  #advanced<Result extends Granted>(result: Result): Result {
    this.#conflicts.clear();
    return result;
  }

  #stale({ lane, position }: Claim, state: Entry): Refusal {
    const { format } = this.ledger.trail.protocol;
    return refuse(
      "stale",
      `${format(position)} is not above the last position, ${format(lastPositionIn(state, lane))}`,
    );
  }
}
