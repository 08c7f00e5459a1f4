// The daemon's account of itself, for "pawl status", the metrics and /readyz. It is plain JSON.

import { explain } from "../common/errors.js";
import type { AlgorithmName, Custody } from "../keys/key.js";
import type { Entry } from "../ledger/entry.js";
import type { Ledger } from "../ledger/ledger.js";
import { formatPosition } from "../protocols/tendermint/messages.js";
import type { WatchStatus } from "../watch/watch.js";

export interface StoredState {
  readonly height: string;
  readonly round: number;
  readonly step: number;
  /** For people. */
  readonly position: string;
  /** When that position was signed. Absent if it is a floor. */
  readonly signed_at?: string;
  readonly halt?: string;
}

export interface ValidatorStatus {
  readonly name: string;
  readonly chain_id: string;
  readonly key: string;
  readonly address: string;
  readonly algorithm: AlgorithmName;
  readonly custody?: Custody;
  readonly state?: StoredState;
  readonly key_problem?: string;
  readonly store_problem?: string;
  /** Why the latest attempt at a new signature failed. */
  readonly failure?: string;
  readonly latency_ms?: number;
  readonly nodes: readonly { readonly url: string; readonly connected: boolean; readonly reason?: string }[];
  readonly clients: readonly { readonly name: string; readonly connected: boolean }[];
  readonly watch?: WatchStatus;
}

export interface CertificateStatus {
  readonly role: "server" | "ca" | "client";
  readonly name: string;
  readonly expires: string;
}

export interface Status {
  readonly running: boolean;
  readonly pid?: number;
  readonly store: string;
  readonly validators: readonly ValidatorStatus[];
  readonly certificates: readonly CertificateStatus[];
  /** Why the latest reload changed nothing. */
  readonly reload_problem?: string;
}

export async function describeState(ledger: Ledger, state: Entry): Promise<StoredState> {
  const { position, halt } = state;
  const reached = state.kind === "signed" ? state : await ledger.firstFrom(position);
  return {
    height: `${position.height}`,
    round: position.round,
    step: position.step,
    position: formatPosition(position),
    signed_at: reached?.kind === "signed" ? reached.time : undefined,
    halt: halt?.reason,
  };
}

export async function readState(ledger: Ledger): Promise<Pick<ValidatorStatus, "state" | "store_problem">> {
  try {
    return { state: await describeState(ledger, await ledger.read()) };
  } catch (error) {
    return { store_problem: explain(error) };
  }
}

/** What keeps a validator from signing a request that came now. */
export function obstaclesOf({ state, key_problem, store_problem, watch }: ValidatorStatus): string[] {
  return [
    state?.halt && `halted: ${state.halt}`,
    key_problem && `key: ${key_problem}`,
    store_problem && `store: ${store_problem}`,
    watch?.state === "waiting" && `waiting for the chain watch: ${watch.reason}`,
  ].filter((obstacle) => typeof obstacle === "string");
}
