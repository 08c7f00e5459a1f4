// The floor for a command that has no state file: a height that was typed, the chain's own, or none at all.
import { PawlError, UsageError } from "../../common/errors.js";
import type { Floor } from "../../ledger/floors.js";
import { endOf } from "../../ledger/protocol.js";
import type { Identified } from "../ledger.js";
import { type Chain, readChain, type Watched, watchChain } from "./chain.js";
import { type Asker, type Doubt, warn } from "./doubt.js";
import { belowSeen, signedLater, typedHeightDoubts } from "./height.js";
import type { Known } from "./known.js";

/** What to close. With neither, the key is said never to have signed on the chain. */
export interface Closing {
  readonly height?: bigint;
  /** Only with `height`, for a chain that is stuck there. */
  readonly round?: number;
  /** Only with `round`, for a chain that needs the rest of that round. */
  readonly step?: number;
  readonly fromChain?: boolean;
}

export const closesSomething = ({ height, fromChain }: Closing): boolean => height !== undefined || fromChain === true;

export async function checkClosing(
  one: Identified,
  { height, round, step, fromChain }: Closing,
  asker: Asker,
  readKnown: () => Promise<Known> = async () => ({}),
): Promise<{ readonly floor: Floor; readonly doubts: Doubt[] }> {
  const { protocol, validator } = one;
  checkFits(one, { height, round, step, fromChain });
  if (fromChain && validator.rpc.length === 0) {
    throw new UsageError(`--from-chain needs an RPC, and ${validator.name} has none`, "Set rpc, or give --height.");
  }
  const first = await readChain(one, asker);
  for (const { evidence } of first.otherChains) warn(asker, evidence);
  const known = await readKnown();
  if (!fromChain && height === undefined) {
    return {
      floor: { position: protocol.start },
      doubts: signedLater(one, protocol.start, known, first.chain?.precommit),
    };
  }

  // An open Pawl makes precommits of its own, a halted one has its watch, and a stuck chain would show nothing.
  const mustBeSilent = known.state ? fromChain && known.state.standing.name !== "open" : round === undefined;
  const watched = first.chain && (await watchChain(one, first.chain, { mustBeSilent, mustMove: fromChain }, asker));
  const doubts = watched?.doubts ?? [];
  if (height === undefined) {
    const position = endOf(protocol, trusted(watched).tip + 1n);
    return { floor: { position }, doubts: [...doubts, ...belowSeen(one, position, await readKnown())] };
  }
  const position = endOf(protocol, height).map((last, index) => BigInt([height, round, step][index] ?? last));
  return { floor: { position }, doubts: [...doubts, ...typedHeightDoubts(one, position, known, watched?.chain)] };
}

/** --height, --round and --step are the numbers of a position, in order, whatever the protocol calls them. */
function checkFits({ protocol: { fields, start }, validator }: Identified, closing: Closing): void {
  const hint = "Nothing was written. Correct the option.";
  const doesNotApply = (flag: string): UsageError =>
    new UsageError(`${flag} does not apply to the protocol ${validator.protocol}`, hint);
  if (closing.fromChain && validator.protocol !== "tendermint") throw doesNotApply("--from-chain");
  for (const [index, option] of (["height", "round", "step"] as const).entries()) {
    const [number, field] = [closing[option], fields[index]];
    if (number === undefined) continue;
    if (!field) throw doesNotApply(`--${option}`);
    const least = index === 0 && start.length > 0 ? 1 : 0;
    if (number < least || number > field.max) {
      throw new UsageError(`--${option} takes the ${field.name} as a whole number from ${least} to ${field.max}`, hint);
    }
  }
}

/** --force cannot make a height out of these. */
function trusted(watched: Watched | undefined): Chain {
  const byHand = "Nothing was written. Fix the RPC, or read the height elsewhere and give --height.";
  if (!watched) throw new PawlError("no RPC gave the chain's height", byHand);
  const { chain, isStuck } = watched;
  if (chain.catchingUp) throw new PawlError(`${chain.rpc} is still catching up, at ${chain.tip}`, byHand);
  if (!isStuck) return chain;
  throw new PawlError(
    `${chain.rpc} has seen no block since ${chain.tip}: it is cut off, or the chain is stuck`,
    `${byHand} For a chain that is stuck, follow "A stuck chain" in docs/recovery.md.`,
  );
}
