// The validator's part of the chain's voting power.
import type { Seat } from "./rpc.js";

export interface VotingPower {
  readonly own: string;
  readonly total: string;
  /** From 0 to 1, for people and graphs. */
  readonly share: number;
  /** A block needs more than two thirds, so then the chain makes none without this validator. Exact, unlike `share`. */
  readonly third_or_more: boolean;
}

/** Where RPCs disagree, the cautious answer is the one by which the chain depends most on this validator. */
export function largestShare(powers: readonly NonNullable<Seat["power"]>[]): VotingPower | undefined {
  const [largest] = powers.toSorted((a, b) => Number(b.own * a.total - a.own * b.total));
  if (!largest) return undefined;
  const { own, total } = largest;
  return { own: `${own}`, total: `${total}`, share: Number(own) / Number(total), third_or_more: 3n * own >= total };
}

export function describePower({ own, total, share, third_or_more }: VotingPower): string {
  const figures = `${(share * 100).toFixed(2)}% of the power (${own} of ${total})`;
  return third_or_more ? `${figures}, so the chain stops without it` : figures;
}
