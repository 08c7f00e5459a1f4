// The double-sign rule: one value per position, and nothing new at or below the last position of its lane.
import { highest, isAbove, isSame, type Position } from "./position.js";

/** What a signature commits the key to. Two claims conflict if they differ only in `value`. */
export interface Claim {
  /** Messages that an honest node sends in rising order share a lane. Lanes do not constrain each other. */
  readonly lane: string;
  readonly position: Position;
  readonly value: string;
}

/** How far a validator has come. The two functions that make new marks can only raise them. */
export interface Marks {
  /** Nothing new is signed at or below this, in any lane. */
  readonly floor: Position;
  /** The latest claim of each lane. */
  readonly lanes: readonly Claim[];
}

export const latestIn = ({ lanes }: Marks, lane: string): Claim | undefined =>
  lanes.find((claim) => claim.lane === lane);

export const lastPositionIn = (marks: Marks, lane: string): Position =>
  highest(marks.floor, latestIn(marks, lane)?.position);

/** The only ground for signing a value that has not been signed before. */
export const isNew = (claim: Claim, marks: Marks): boolean =>
  isAbove(claim.position, lastPositionIn(marks, claim.lane));

/** For a claim that is not new. Where nothing is `recorded`, as under a floor, any value may have been signed. */
export function judgeRepeat(claim: Claim, recorded: Claim | undefined): "repeat" | "conflict" | "stale" {
  if (recorded?.lane !== claim.lane || !isSame(claim.position, recorded.position)) return "stale";
  return claim.value === recorded.value ? "repeat" : "conflict";
}

export function withClaim(marks: Marks, claim: Claim): Marks {
  if (!isNew(claim, marks)) throw new Error("the sign state only moves forward");
  return { floor: marks.floor, lanes: [...marks.lanes.filter(({ lane }) => lane !== claim.lane), claim] };
}

/** A lane that the floor has overtaken is forgotten: the floor keeps it closed. */
export function withFloor(marks: Marks, position: Position): Marks {
  const floor = highest(marks.floor, position);
  return { floor, lanes: marks.lanes.filter((claim) => isAbove(claim.position, floor)) };
}
