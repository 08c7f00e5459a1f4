// The daemon's account of itself, for "pawl status", the metrics and /readyz. It is plain JSON.

import { explain } from "../common/errors.js";
import type { Kind } from "../config/allow.js";
import type { ValidatorConfig } from "../config/config.js";
import { heightOf } from "../guard/position.js";
import type { AlgorithmName, Custody } from "../keys/key.js";
import { type Entry, isSignature } from "../ledger/entry.js";
import { positionToJson } from "../ledger/protocol.js";
import type { Standing } from "../ledger/standing.js";
import type { Trail } from "../ledger/trail.js";
import { PROTOCOLS, type ProtocolName } from "../protocols/table.js";
import type { WatchStatus } from "../watch/watch.js";
import type { LastRefusal } from "./refusals.js";
import type { ReserveStatus } from "./reserve.js";
import type { ThresholdStatus } from "./threshold.js";

export interface StoredState {
  /** The position's numbers go by their protocol's names. These are Tendermint's. */
  readonly height?: string;
  readonly round?: number;
  readonly step?: number;
  /** For people. */
  readonly position: string;
  /** When that position was signed. Absent if it is a floor. */
  readonly signed_at?: string;
  readonly standing: Standing["name"];
  /** Why it does not sign, unless it is open. */
  readonly halt?: string;
  /** Every other process takes the heights up to this one for used. */
  readonly reserved_to?: string;
}

export interface ValidatorStatus {
  readonly name: string;
  readonly chain_id: string;
  /** A daemon of an earlier release names none. */
  readonly protocol?: ProtocolName;
  /** The names under which `state` has the numbers of its position. Only a running validator gives them. */
  readonly position_fields?: readonly string[];
  /** False if the protocol has nothing that Pawl could guard. Then `allow` lists what it signs. */
  readonly guarded?: boolean;
  readonly allow?: readonly Kind[];
  readonly key: string;
  /** Empty, like `algorithm`, until the validator has started. */
  readonly address: string;
  readonly algorithm?: AlgorithmName;
  readonly custody?: Custody;
  readonly state?: StoredState;
  /** Why the running signer does not serve this validator yet. */
  readonly start_problem?: string;
  readonly key_problem?: string;
  readonly store_problem?: string;
  /** Why there is no socket for geth. */
  readonly listen_problem?: string;
  /** Why the latest attempt at a new signature failed. */
  readonly failure?: string;
  readonly last_refusal?: LastRefusal;
  readonly stop_height?: string;
  readonly reserve?: ReserveStatus;
  readonly latency_ms?: number;
  readonly nodes: readonly { readonly url: string; readonly connected: boolean; readonly reason?: string }[];
  readonly clients: readonly { readonly name: string; readonly connected: boolean }[];
  readonly watch?: WatchStatus;
  /** Only a running cosigner has this. */
  readonly threshold?: ThresholdStatus;
}

export interface CertificateStatus {
  readonly role: "server" | "ca" | "client";
  readonly name: string;
  readonly starts?: string;
  readonly expires: string;
}

export interface Status {
  readonly running: boolean;
  readonly pid?: number;
  /** Of the running signer, unless that is of an earlier release. */
  readonly version?: string;
  readonly store: string;
  readonly validators: readonly ValidatorStatus[];
  readonly certificates: readonly CertificateStatus[];
  /** Why the latest reload changed nothing. */
  readonly reload_problem?: string;
}

export const guardOf = ({ protocol, allow }: ValidatorConfig): Pick<ValidatorStatus, "guarded" | "allow"> =>
  PROTOCOLS[protocol].unguarded ? { guarded: false, allow } : { guarded: true };

export async function describeState(trail: Trail, state: Entry): Promise<StoredState> {
  const { position, standing } = state;
  const reached = state.kind === "signed" ? state : await trail.firstFrom(position);
  return {
    ...positionToJson(trail.protocol, position),
    position: trail.protocol.format(position),
    signed_at: reached && isSignature(reached) ? reached.time : undefined,
    reserved_to: state.reserved && `${heightOf(state.reserved)}`,
    standing: standing.name,
    halt: standing.name === "open" ? undefined : standing.reason,
  };
}

export async function readState(
  trail: Trail,
  read: () => Promise<Entry>,
): Promise<Pick<ValidatorStatus, "state" | "store_problem">> {
  try {
    return { state: await describeState(trail, await read()) };
  } catch (error) {
    return { store_problem: explain(error) };
  }
}
