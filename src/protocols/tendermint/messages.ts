// The fields of votes and proposals that get signed, and the claim that each makes.

import { toHex } from "../../common/text.js";
import type { Claim, Position } from "../../guard/guard.js";
import { MAX_ROUND, PROPOSAL } from "./rules.js";

/** Never a Date, which would lose the nanoseconds. */
export interface Timestamp {
  readonly seconds: bigint;
  readonly nanos: number;
}

export interface BlockId {
  readonly hash: Uint8Array;
  readonly partSetHeader: { readonly total: number; readonly hash: Uint8Array } | undefined;
}

export interface Vote {
  readonly type: number;
  readonly height: bigint;
  readonly round: number;
  /** Absent or hollow for nil. */
  readonly blockId?: BlockId;
  readonly timestamp?: Timestamp;
  readonly extension?: Uint8Array;
  readonly nonRpExtension?: Uint8Array;
}

export interface Proposal {
  readonly height: bigint;
  readonly round: number;
  /** The round of the proof of lock, or -1. */
  readonly polRound: number;
  readonly blockId?: BlockId;
  readonly timestamp?: Timestamp;
}

/** A vote or a proposal, told apart by `type`. */
export type Signable = Vote & { readonly polRound?: number };

/** What Go makes of an absent timestamp: the start of year 1. */
export const ZERO_TIME: Timestamp = { seconds: -62_135_596_800n, nanos: 0 };

export const isNil = (block: BlockId | undefined): boolean =>
  !block?.hash.length && !block?.partSetHeader?.total && !block?.partSetHeader?.hash.length;

/** By step number, which is that of CometBFT's state file. */
export const STEP_NAMES = ["none", "proposal", "prevote", "precommit"] as const;

export const positionOf = ({ type, height, round }: Signable): Position => ({
  height,
  round,
  step: type === PROPOSAL ? 1 : type + 1,
});

export const NOTHING_SIGNED: Position = { height: 0n, round: 0, step: 0 };

/** As a floor, this closes every round of the height. */
export const endOfHeight = (height: bigint): Position => ({ height, round: MAX_ROUND, step: 3 });

export function formatPosition({ height, round, step }: Position): string {
  if (height === 0n) return "nothing signed";
  return round === MAX_ROUND && step === 3 ? `end of height ${height}` : `${height}/${round}/${STEP_NAMES[step]}`;
}

export const blockOf = ({ blockId }: Signable): string => (blockId?.hash.length ? toHex(blockId.hash) : "nil");

export function claimOf(message: Signable): Claim {
  const parts = message.blockId?.partSetHeader;
  const block = parts?.total ? `${blockOf(message)}:${parts.total}:${toHex(parts.hash)}` : "nil";
  const lock = message.type === PROPOSAL ? ` pol_round ${message.polRound}` : "";
  return { position: positionOf(message), value: block + lock };
}
