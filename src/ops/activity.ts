// What one validator has been asked lately: its log lines, and the figures for "pawl status".

import type { Log } from "../common/log.js";
import { Throttle } from "../common/throttle.js";
import { type Protocol, positionToJson } from "../ledger/protocol.js";
import type { RefusalCode, Report } from "../signer/outcome.js";
import { Refusals } from "./refusals.js";

const LATENCIES_KEPT = 100;

/** A node that replays its log or lags behind asks for stale positions, and nothing is wrong. */
const LEVELS: Record<RefusalCode, "info" | "warn" | "error"> = {
  stale: "info",
  conflict: "error",
  invalid: "warn",
  forbidden: "warn",
  halted: "warn",
  unavailable: "error",
};

export class Activity {
  /** Why the latest attempt at a new signature failed, if it did. */
  failure: string | undefined;
  readonly refusals = new Refusals();
  /** When a vote or a proposal was last signed or repeated, by `performance.now()`. */
  grantedAt: number | undefined;
  readonly #latencies: number[] = [];
  readonly #throttle: Throttle;

  constructor(
    private readonly protocol: Protocol,
    private readonly log: Log,
  ) {
    this.#throttle = new Throttle(log);
  }

  /** The median of the latest signatures. */
  get latencyMs(): number | undefined {
    return this.#latencies.toSorted((a, b) => a - b)[this.#latencies.length >> 1];
  }

  observe(report: Report): void {
    const { request, caller, outcome, totalMs } = report;
    if (outcome.kind === "refused") this.refusals.note(request, caller, outcome);
    else if (request.claim || this.protocol.fields.length === 0) {
      this.refusals.endRun();
      this.grantedAt = performance.now();
    }
    if (outcome.kind === "signed") {
      this.failure = undefined;
      if (this.#latencies.push(totalMs) > LATENCIES_KEPT) this.#latencies.shift();
      // Caller-chosen bytes wait for no sync, so nothing else bounds their rate.
      if (request.claim || this.#throttle.allows("signed bytes", 500))
        this.log.info(fieldsOf(this.protocol, report), "signed");
    } else if (outcome.kind === "refused") {
      const { code, reason } = outcome;
      if (code === "unavailable") this.failure = reason;
      if (this.#throttle.allows(`${code} refusals`))
        this.log[LEVELS[code]]({ ...fieldsOf(this.protocol, report), code, reason }, "refused");
    } else if (this.#throttle.allows("repeats", 500)) this.log.info(fieldsOf(this.protocol, report), "repeated");
  }

  close(): void {
    this.#throttle.flush();
  }
}

function fieldsOf(protocol: Protocol, { request, caller, totalMs }: Report): object {
  const position = request.claim && positionToJson(protocol, request.claim.position);
  return { caller, type: request.type, ...position, ...request.details?.(), ms: Math.round(totalMs * 1000) / 1000 };
}
