import type { Request } from "./task.js";

export const REFUSAL_CODES = ["stale", "conflict", "invalid", "forbidden", "halted", "unavailable"] as const;
export type RefusalCode = (typeof REFUSAL_CODES)[number];

export interface Refusal {
  readonly kind: "refused";
  readonly code: RefusalCode;
  /** The evidence. Safe to log and to send back. */
  readonly reason: string;
}

/** Stable storage rules out every other value. The claim is new, or that of an earlier request. */
export interface Granted {
  readonly kind: "signed" | "repeated";
}

export interface Signed extends Granted {
  /** What the signature covers: for a repeat, that may be the bytes of the first request. */
  readonly bytes: Uint8Array;
  readonly signature: Uint8Array;
  /** The signatures of the task's companions, in their order. */
  readonly companions: readonly Uint8Array[];
}

export type Outcome = Signed | Refusal;

export const refuse = (code: RefusalCode, reason: string): Refusal => ({ kind: "refused", code, reason });

export const isRefusal = (result: object): result is Refusal => "kind" in result && result.kind === "refused";

export const describeRefusal = ({ code, reason }: Refusal): string => `${code}: ${reason}`;

/** "signed", "repeated", or a refusal's code. */
export const labelOf = (outcome: Granted | Refusal): string =>
  outcome.kind === "refused" ? outcome.code : outcome.kind;

/** What became of one request, for the log, the metrics and the chain watch. */
export interface Report {
  readonly request: Request;
  readonly caller: string;
  readonly outcome: Granted | Refusal;
  readonly keyMs: number;
  readonly storeMs: number;
  readonly totalMs: number;
}
