// One validator's pipeline, which every protocol calls: requests take turns, pass the gate, and are reported.
import { explain } from "../common/errors.js";
import { printable } from "../common/text.js";
import type { Claim } from "../guard/guard.js";
import type { Ledger } from "../ledger/ledger.js";
import { StateError } from "../store/errors.js";
import { type Granted, type Outcome, type Refusal, type Report, refuse } from "./outcome.js";
import { CALLER_GONE, type HeightLimits, Ratchet, type SignAll } from "./ratchet.js";
import type { Caller, Request, Task } from "./task.js";

const MAX_QUEUED_REQUESTS = 256;

export interface SignerParts {
  readonly ledger: Ledger;
  readonly key: { sign(message: Uint8Array): Promise<Uint8Array> };
  /** Asked anew for each request, since a reload may change them. */
  readonly limits: () => HeightLimits;
  /** Asked before anything is signed. The chain watch holds requests back with it. */
  readonly gate: (request: Request, arrivedAt: number) => Promise<Refusal | undefined> | undefined;
  /** Hears of every request. It runs before the reply is sent, so it should only take note. */
  readonly observe: (report: Report) => void;
}

export class Signer {
  readonly #parts: SignerParts;
  readonly #ratchet: Ratchet;
  #lastTurn: Promise<unknown> = Promise.resolve();
  #queued = 0;

  constructor(parts: SignerParts) {
    this.#parts = parts;
    this.#ratchet = new Ratchet(parts.ledger, parts.limits);
  }

  sign(task: Task, caller: Caller): Promise<Outcome> {
    return this.#inTurn(task, caller, (signAll) => this.#ratchet.sign(task, caller, signAll));
  }

  /** Records a claim whose signature is made elsewhere. Nothing that leads to that signature may leave before this grants it. */
  claim(request: Request & { readonly claim: Claim }, caller: Caller): Promise<Granted | Refusal> {
    return this.#inTurn(request, caller, () => this.#ratchet.claim(request.claim, caller));
  }

  /** Reports a request that its protocol has turned down. */
  refused(request: Request, caller: Caller, outcome: Refusal): Refusal {
    this.#parts.observe({ request, caller: caller.name, outcome, keyMs: 0, storeMs: 0, totalMs: 0 });
    return outcome;
  }

  /** Settles when every request so far has been answered. */
  async idle(): Promise<void> {
    while (this.#queued > 0) await this.#lastTurn;
  }

  /** Never rejects: a fault of the key or the store is a refusal like any other. */
  #inTurn<Result extends Granted>(
    request: Request,
    caller: Caller,
    work: (signAll: SignAll) => Promise<Result | Refusal>,
  ): Promise<Result | Refusal> {
    if (this.#queued >= MAX_QUEUED_REQUESTS) {
      const full = refuse("unavailable", `${this.#queued} requests are waiting`);
      return Promise.resolve(this.refused(request, caller, full));
    }
    const { ledger, key, gate, observe } = this.#parts;
    const arrivedAt = performance.now();
    let [keyMs, workStart] = [0, arrivedAt];

    const signAll: SignAll = async (messages) => {
      const start = performance.now();
      try {
        return await Promise.all(messages.map((message) => key.sign(message)));
      } finally {
        keyMs += performance.now() - start;
      }
    };
    const answer = async (): Promise<Result | Refusal> => {
      try {
        const floorSeq = ledger.cached?.floorSeq;
        const held = await gate(request, arrivedAt);
        workStart = performance.now();
        if (held || caller.gone?.()) return held ?? CALLER_GONE;
        const outcome = await work(signAll);
        // The gate went by the state as last seen. If a command has set a floor since, such as a take-back, it is asked again.
        // Should it refuse now, the claim stays on record and its signature is withheld, until a repeat passes the gate.
        const isNewFloor = outcome.kind !== "refused" && ledger.cached?.floorSeq !== floorSeq;
        return (isNewFloor && (await gate(request, arrivedAt))) || outcome;
      } catch (error) {
        return refuse(error instanceof StateError ? "halted" : "unavailable", printable(explain(error), 600));
      }
    };

    this.#queued++;
    const turn = this.#lastTurn.then(async () => {
      const outcome = await answer();
      const end = performance.now();
      this.#queued--;
      observe({
        request,
        caller: caller.name,
        outcome,
        keyMs,
        storeMs: end - workStart - keyMs,
        totalMs: end - arrivedAt,
      });
      return outcome;
    });
    this.#lastTurn = turn;
    return turn;
  }
}
