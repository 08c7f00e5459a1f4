/** A short tuple of unsigned numbers, the most significant first. The empty one is below all others. */
export type Position = readonly bigint[];

export function isAbove(position: Position, other: Position): boolean {
  for (const [index, number] of position.entries()) {
    const rival = other[index];
    if (number !== rival) return rival === undefined || number > rival;
  }
  return false;
}

export const isSame = (a: Position, b: Position): boolean => !isAbove(a, b) && !isAbove(b, a);

export const highest = (a: Position, b: Position | undefined): Position => (b && isAbove(b, a) ? b : a);

/** The first number, whatever the protocol calls it: a height, a session or an epoch. */
export const heightOf = (position: Position): bigint => position[0] ?? 0n;

/** Both ends belong to it. */
export interface HeightRange {
  readonly from: bigint;
  readonly to: bigint;
}
