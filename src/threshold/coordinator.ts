// Answers this cosigner's own nodes, as a Signer does. Every cosigner has one, so there is no leader.
import { inTurn } from "../common/turns.js";
import { isNew } from "../guard/guard.js";
import type { Ledger } from "../ledger/ledger.js";
import type { Request as Asked } from "../protocols/tendermint/replies.js";
import { isRefusal, type Outcome, type Refusal, type Report, refuse } from "../signer/outcome.js";
import { refuseStopped } from "../signer/ratchet.js";
import type { Caller, Request, Task } from "../signer/task.js";
import type { KeptSignatures } from "./kept.js";
import { Signing, type SigningParts } from "./signing.js";

/** From a request's arrival. A bridge gives up after 4 s, and a node after 5. */
export const SIGNING_DEADLINE_MS = 3_000;
const MAX_QUEUED_REQUESTS = 256;

export interface CoordinatorParts extends SigningParts {
  readonly ledger: Ledger;
  readonly kept: KeptSignatures;
  readonly observe: (report: Report) => void;
}

export class Coordinator {
  readonly #own = new WeakSet<Request>();
  /** One at a time, so that nodes which ask for the same vote get the same signature. */
  readonly #inTurn = inTurn(<T>(work: () => Promise<T>) => work());
  #queued = 0;

  constructor(private readonly parts: CoordinatorParts) {}

  /** `asked` is the request that `task` was made from, which the peers validate for themselves. */
  async sign(task: Task, caller: Caller, asked: Asked): Promise<Outcome> {
    if (this.#queued >= MAX_QUEUED_REQUESTS) {
      return this.refused(task, caller, refuse("unavailable", `${this.#queued} requests are waiting`));
    }
    const times = { arrivedAt: performance.now(), keyMs: 0, storeMs: 0 };
    this.#own.add(task);
    this.#queued++;
    const outcome = await this.#inTurn(() => this.#answer(task, caller, asked, times));
    this.#queued--;
    const { arrivedAt, ...spent } = times;
    const totalMs = performance.now() - arrivedAt;
    this.parts.observe({ request: task, caller: caller.name, outcome, ...spent, totalMs });
    return outcome;
  }

  refused(request: Request, caller: Caller, outcome: Refusal): Refusal {
    this.parts.observe({ request, caller: caller.name, outcome, keyMs: 0, storeMs: 0, totalMs: 0 });
    return outcome;
  }

  /** Such a request is reported from here, once its signature exists or has failed, and not when its claim is granted. */
  coordinates(request: Request): boolean {
    return this.#own.has(request);
  }

  /** Settles when every request so far has been answered. */
  async idle(): Promise<void> {
    while (this.#queued > 0) await this.#inTurn(async () => {});
  }

  async #answer(task: Task, caller: Caller, asked: Asked, times: Times): Promise<Outcome> {
    const { cosigner, ledger, kept } = this.parts;
    const { claim, bytes, companions = [] } = task;
    const isTooLate = (): boolean => performance.now() > times.arrivedAt + SIGNING_DEADLINE_MS || !!caller.gone?.();
    if (isTooLate()) return refuse("unavailable", "the request waited too long behind others");
    const signing = new Signing(this.parts, asked, 1 + companions.length);
    // Only a guess that the claim will be granted here. Each peer judges it for itself.
    const state = ledger.cached;
    if (claim && state?.standing.name === "open" && isNew(claim, state)) await signing.askPeers();

    // A kept signature too is given only while this cosigner's ledger would grant the claim.
    const start = performance.now();
    const permit = await cosigner.permit(task, caller);
    times.storeMs = performance.now() - start;
    if (isRefusal(permit)) return permit;
    const first = claim && kept.find(claim);
    if (first && companions.length === 0) return { kind: "repeated", ...first, companions: [] };

    const signatures = await signing.finish(permit, isTooLate);
    times.keyMs = performance.now() - start - times.storeMs;
    if (isRefusal(signatures)) return signatures;
    // The peers may have taken seconds, in which the chain watch may have found a second signer.
    const standing = ledger.cached?.standing;
    if (standing && standing.name !== "open") return refuseStopped(standing);
    const [signature, ...others] = signatures as [Buffer, ...Buffer[]];
    // The extension may be new, and so is its signature. The vote's second signature is dropped unseen.
    if (first) return { kind: "repeated", ...first, companions: others };
    if (claim) kept.add(claim, { bytes, signature });
    return { kind: "signed", bytes, signature, companions: others };
  }
}

interface Times {
  readonly arrivedAt: number;
  keyMs: number;
  storeMs: number;
}
