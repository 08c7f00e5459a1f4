// reserve_heights, and its price, in the words of the status, the doctor and the log.
import type { VotingPower } from "../watch/power.js";

export interface ReserveStatus {
  /** As configured. */
  readonly heights: number;
  /** False where every signature is synced all the same. */
  readonly in_use: boolean;
}

/** A crash closes the reserved heights. A chain that cannot go on without this validator would never get past them. */
export const reserveOf = (heights: number, power: VotingPower | undefined): ReserveStatus => ({
  heights,
  in_use: !power?.third_or_more,
});

export const describeReserve = ({ heights, in_use }: ReserveStatus): string =>
  in_use
    ? `a crash or a power cut costs up to ${heights} blocks, and a chain that needs this validator would stay stuck`
    : "not in use: this validator has a third or more of the power, so every signature is synced";
