// Whether a floor is believable. One that is too low allows a double-sign, and one that is too high is final.
import { heightOf, highest, isAbove, type Position } from "../../guard/position.js";
import { endOf } from "../../ledger/protocol.js";
import type { Identified } from "../ledger.js";
import { type Chain, hasStalled, type Sighted } from "./chain.js";
import type { Doubt } from "./doubt.js";
import { type Known, reachKnown } from "./known.js";

/** How far above the chain a floor may lie. Between the two, it is the chain's height or max_height_jump. */
const LEAD = { least: 100n, most: 1_000n };
/** With no RPC, a floor may be twice the known height and this much more. */
const BLIND_LEAD = 500n;
/** Below this, a height says too little about the chain to judge another by. */
const YOUNG_CHAIN = 100n;

const min = (a: bigint, b: bigint): bigint => (a < b ? a : b);
const max = (a: bigint, b: bigint): bigint => (a > b ? a : b);

export function tooHigh({ validator }: Identified, floor: Position, known: Known, chain?: Chain): Doubt[] {
  const [height, last, jump] = [heightOf(floor), heightOf(reachKnown(known)), validator.max_height_jump];
  const advice = "Check the height, digit by digit, and that it is this chain's. No command lowers the state again.";
  const doubt = (what: string): Doubt[] => [{ evidence: `height ${height} is ${what}`, advice }];
  if (chain && !chain.catchingUp) {
    const lead = max(LEAD.least, min(min(chain.tip, jump ?? LEAD.most), LEAD.most));
    if (height <= max(chain.tip, last) + lead) return [];
    return doubt(`${height - chain.tip} blocks above the chain, which ${chain.rpc} shows at ${chain.tip}`);
  }
  if (jump !== undefined && last > 0n && height > last + jump) {
    return doubt(`more than max_height_jump (${jump}) above ${last}, the highest that this home knows`);
  }
  if (last < YOUNG_CHAIN || height <= 2n * last + BLIND_LEAD) return [];
  return doubt(`far above ${last}, the highest that this home knows`);
}

/** seen/ is ahead of the state only if state was lost, or a second signer was noticed. */
export function belowSeen({ protocol }: Identified, floor: Position, { state, seen }: Known): Doubt[] {
  if (!seen || !isAbove(seen, highest(floor, state?.position))) return [];
  const { format } = protocol;
  return [
    {
      evidence: `this home's seen/ folder knows of ${format(seen)}, which is above ${format(floor)}`,
      advice: "Give at least that height, round and step.",
    },
  ];
}

/** `known` must be read after the chain, or a running signer's own precommits would count against it. */
export function signedLater(one: Identified, floor: Position, known: Known, precommit?: Sighted): Doubt[] {
  const closed = highest(floor, known.state?.position);
  if (!precommit || !isAbove(precommit.position, closed)) return [];
  const { format } = one.protocol;
  const { rpc, position } = precommit;
  return [
    {
      evidence: `${rpc} shows a precommit by this key at ${format(position)}, which is later than ${format(closed)}`,
      advice: "Stop whatever signs with this key. Then give its latest state file, or a height above the chain's.",
    },
  ];
}

/** For a height that an operator typed. */
export function typedHeightDoubts(one: Identified, floor: Position, known: Known, chain?: Chain): Doubt[] {
  const doubts = [...belowSeen(one, floor, known), ...signedLater(one, floor, known, chain?.precommit)];
  const changesNothing = known.state?.standing.name === "open" && !isAbove(floor, known.state.floor);
  if (changesNothing) return doubts;
  return [...doubts, ...tooHigh(one, floor, known, chain), ...farBelow(floor, chain), ...blocks(one, floor, chain)];
}

function farBelow(floor: Position, chain?: Chain): Doubt[] {
  if (!chain || 2n * heightOf(floor) + YOUNG_CHAIN >= chain.tip) return [];
  return [
    {
      evidence: `height ${heightOf(floor)} is far below the chain, which ${chain.rpc} shows at ${chain.tip}`,
      advice: "Check that no digit is missing.",
    },
  ];
}

/** A chain that is waiting for this validator would wait for ever. */
function blocks({ protocol }: Identified, floor: Position, chain?: Chain): Doubt[] {
  if (!chain || chain.catchingUp || !hasStalled(chain)) return [];
  const next = chain.tip + 1n;
  if (isAbove(endOf(protocol, next), floor)) return [];
  return [
    {
      evidence: `${chain.rpc} has seen no block since ${chain.tip}, and Pawl would then refuse every round of ${next}`,
      advice: 'If the chain is stuck without this validator, follow "A stuck chain" in docs/recovery.md.',
    },
  ];
}
