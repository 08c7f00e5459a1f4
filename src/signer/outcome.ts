import type { Signable, Timestamp } from "../protocols/tendermint/messages.js";

export const REFUSAL_CODES = ["stale", "conflict", "invalid", "forbidden", "halted", "unavailable"] as const;
export type RefusalCode = (typeof REFUSAL_CODES)[number];

export interface Refusal {
  readonly kind: "refused";
  readonly code: RefusalCode;
  /** The evidence. Safe to log and to send back. */
  readonly reason: string;
}

export interface Signed {
  readonly kind: "signed" | "repeated";
  readonly signature: Uint8Array;
  /** The one that the signature covers: for a repeat, that of the first request. */
  readonly timestamp?: Timestamp;
  readonly extensionSignature?: Uint8Array;
  readonly nonRpExtensionSignature?: Uint8Array;
}

export type Outcome = Signed | Refusal;

export const refuse = (code: RefusalCode, reason: string): Refusal => ({ kind: "refused", code, reason });

/** "signed", "repeated", or a refusal's code. */
export const labelOf = (outcome: Outcome): string => (outcome.kind === "refused" ? outcome.code : outcome.kind);

/** What became of one request, for the log, the metrics and the chain watch. */
export interface Report {
  readonly request: "proposal" | "vote" | "bytes" | "public key";
  readonly caller: string;
  /** As asked, valid or not. */
  readonly message?: Signable;
  outcome: Outcome;
  keyMs: number;
  storeMs: number;
  totalMs: number;
}
