// What operators' commands do to a ledger. None of it can lower the position.

import { SetupError } from "../common/errors.js";
import { highest, isAbove, isSame, type Position } from "../guard/guard.js";
import { endOfHeight, formatPosition } from "../protocols/tendermint/messages.js";
import { type Change, type Entry, reachOf } from "./entry.js";
import type { Ledger } from "./ledger.js";

/** A closed position, with the signature made there if that is known and has been verified. */
export type Floor = Pick<Change, "position" | "signBytes" | "signature" | "detail">;

/** Raises the state to `floor`. Undefined if it is there or higher already. A halt stays. */
export function raise(
  ledger: Ledger,
  kind: "import" | "raise",
  floor: Floor,
  caller: string,
): Promise<Entry | undefined> {
  return ledger.append((state) => {
    refuseIfMoved(state);
    return isAbove(floor.position, state.position) ? { ...floor, kind, caller, halt: state.halt } : undefined;
  });
}

/** Like `raise`, but also makes the state if there is none. */
export async function importFloor(ledger: Ledger, floor: Floor, caller: string): Promise<Entry | undefined> {
  return (await ledger.create({ ...floor, kind: "import", caller })) ?? raise(ledger, "import", floor, caller);
}

/** A halt's evidence closes its whole height, since the key may have gone on to later rounds there. */
const closedBy = ({ position, halt }: Entry): Position =>
  highest(position, halt && (halt.moved ? halt.seen : endOfHeight(halt.seen.height)));

/**
 * Lifts a halt, closing what it saw, and `upTo` if that is higher. Undefined if not halted.
 * An `upTo` within a height leaves the later rounds open, for a chain that is stuck there.
 */
export function resume(ledger: Ledger, upTo: Position | undefined, caller: string): Promise<Entry | undefined> {
  const withinHeight = upTo !== undefined && isAbove(endOfHeight(upTo.height), upTo);
  return ledger.append((state) => {
    refuseIfMoved(state);
    const known = withinHeight && upTo.height >= reachOf(state).height ? reachOf(state) : closedBy(state);
    return state.halt && { kind: "resume", caller, position: highest(known, upTo), detail: state.halt.reason };
  });
}

/** The floor that another signer must start from. */
export async function exportFloor(ledger: Ledger, state: Entry): Promise<Floor> {
  const position = closedBy(state);
  const first = await ledger.firstFrom(position);
  const last = first && isSame(first.position, position) ? first : undefined;
  return { position, signBytes: last?.signBytes, signature: last?.signature };
}

export function refuseIfMoved({ halt, position }: Entry): void {
  if (!halt?.moved) return;
  throw new SetupError(
    `${halt.reason}, at ${formatPosition(position)}`,
    'Make [store] in the config name that store, or bring the state back with "pawl state move".',
  );
}
