// The double-sign rule: one value per position, and nothing new at or below the last position.

export interface Position {
  readonly height: bigint;
  readonly round: number;
  readonly step: number;
}

/** What a signature commits the key to. The timestamp is no part of `value`, and nil is a value like any other. */
export interface Claim {
  readonly position: Position;
  readonly value: string;
}

/** The only ground for a new signature. */
export function isAbove(position: Position, last: Position): boolean {
  if (position.height !== last.height) return position.height > last.height;
  if (position.round !== last.round) return position.round > last.round;
  return position.step > last.step;
}

export const isSame = (a: Position, b: Position): boolean =>
  a.height === b.height && a.round === b.round && a.step === b.step;

export const highest = (a: Position, b: Position | undefined): Position => (b && isAbove(b, a) ? b : a);

/** For a claim that is not above the last position. A floor has no value, so nothing was `released` there. */
export function judgeRepeat(claim: Claim, released: Claim | undefined): "repeat" | "conflict" | "stale" {
  if (!released || !isSame(claim.position, released.position)) return "stale";
  return claim.value === released.value ? "repeat" : "conflict";
}
