// The fields of votes and proposals that get signed, and the claim that each makes.

import { toHex } from "../../common/text.js";
import type { Claim } from "../../guard/guard.js";
import type { Position } from "../../guard/position.js";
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

export const positionAt = (height: bigint, round: number, step: number): Position => [
  height,
  BigInt(round),
  BigInt(step),
];

export function partsOf([height = 0n, round = 0n, step = 0n]: Position): {
  height: bigint;
  round: number;
  step: number;
} {
  return { height, round: Number(round), step: Number(step) };
}

const stepOf = ({ type }: Signable): number => (type === PROPOSAL ? 1 : type + 1);

export const positionOf = (message: Signable): Position => positionAt(message.height, message.round, stepOf(message));

export const typeNameOf = (message: Signable): string => STEP_NAMES[stepOf(message)] ?? "vote";

export const NOTHING_SIGNED: Position = positionAt(0n, 0, 0);

/** As a floor, this closes every round of the height. */
export const endOfHeight = (height: bigint): Position => positionAt(height, MAX_ROUND, 3);

export function formatPosition(position: Position): string {
  const { height, round, step } = partsOf(position);
  if (height === 0n) return "nothing signed";
  return round === MAX_ROUND && step === 3 ? `end of height ${height}` : `${height}/${round}/${STEP_NAMES[step]}`;
}

export const blockOf = ({ blockId }: Signable): string => (blockId?.hash.length ? toHex(blockId.hash) : "nil");

/** The timestamp is no part of the value, and nil is a value like any other. */
export function claimOf(message: Signable): Claim {
  const parts = message.blockId?.partSetHeader;
  const block = parts?.total ? `${blockOf(message)}:${parts.total}:${toHex(parts.hash)}` : "nil";
  const lock = message.type === PROPOSAL ? ` pol_round ${message.polRound}` : "";
  return { lane: "consensus", position: positionOf(message), value: block + lock };
}
