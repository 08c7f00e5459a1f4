// What operators' commands do to a ledger. None of it can lower a position.
import { SetupError } from "../common/errors.js";
import { heightOf, highest, isAbove, isSame, type Position } from "../guard/position.js";
import { type Change, type Entry, reachOf } from "./entry.js";
import type { Ledger } from "./ledger.js";
import { endOf, type Protocol } from "./protocol.js";
import { OPEN } from "./standing.js";
import type { Trail } from "./trail.js";

/** A closed position, with the signature made there if that is known and has been verified. */
export interface Floor extends Pick<Change, "signBytes" | "signature" | "detail"> {
  readonly position: Position;
}

export const floorChange = (kind: Change["kind"], { position, ...rest }: Floor, caller: string): Change => ({
  kind,
  caller,
  floor: position,
  signBytes: rest.signBytes,
  signature: rest.signature,
  detail: rest.detail,
});

/** Closes everything up to `floor`. Undefined if that is closed already. A halt stays. */
export function raise(
  ledger: Ledger,
  kind: "import" | "raise",
  floor: Floor,
  caller: string,
): Promise<Entry | undefined> {
  return ledger.append((state) => {
    refuseUnlessLive(ledger.trail.protocol, state);
    if (!isAbove(floor.position, state.floor)) return undefined;
    const { reserved } = state;
    const isOvertaken = reserved !== undefined && isAbove(reserved, floor.position);
    return floorChange(kind, isOvertaken ? { position: reserved, detail: floor.detail } : floor, caller);
  });
}

/** Like `raise`, but also makes the state if there is none. */
export async function importFloor(ledger: Ledger, floor: Floor, caller: string): Promise<Entry | undefined> {
  return (await ledger.create(floorChange("import", floor, caller))) ?? raise(ledger, "import", floor, caller);
}

/** All that may have been signed. A halt's evidence closes its whole height, since the key may have gone on there. */
function closedBy(protocol: Protocol, state: Entry): Position {
  const { position, standing, reserved } = state;
  if (standing.name === "halted") return highest(position, endOf(protocol, heightOf(standing.seen)));
  return highest(reachOf(state), reserved);
}

/**
 * Lifts a halt, closing what it saw, and `upTo` if that is higher. With no halt to lift, `upTo` is closed all the same.
 * An `upTo` within a height leaves the rest of that height open, for a chain that is stuck there.
 */
export function resume(ledger: Ledger, upTo: Position | undefined, caller: string): Promise<Entry | undefined> {
  const { protocol } = ledger.trail;
  return ledger.append((state) => {
    refuseUnlessLive(protocol, state);
    const { standing } = state;
    if (standing.name !== "halted") {
      return upTo && isAbove(upTo, state.floor) ? { kind: "raise", caller, floor: upTo } : undefined;
    }
    const isStuckThere =
      upTo && isAbove(endOf(protocol, heightOf(upTo)), upTo) && heightOf(upTo) >= heightOf(reachOf(state));
    const known = isStuckThere ? reachOf(state) : closedBy(protocol, state);
    return { kind: "resume", caller, floor: highest(known, upTo), standing: OPEN, detail: standing.reason };
  });
}

/**
 * Closes the validator for every signer on this store, and only then gives the floor that the next one must start from.
 * A signature that was on its way is either in that floor or never released, since its own write fails. Run again, it
 * writes nothing and gives the same floor.
 */
export async function handOver(ledger: Ledger, to: string, caller: string): Promise<Floor> {
  const { protocol } = ledger.trail;
  await ledger.open();
  await ledger.append((state) => {
    if (state.standing.name === "handed_over") return undefined;
    refuseUnlessLive(protocol, state);
    const seen = closedBy(protocol, state);
    const standing = { name: "handed_over", reason: `the validator was handed over to ${to}`, seen, to } as const;
    const detail = state.standing.name === "halted" ? `it was halted: ${state.standing.reason}` : undefined;
    return { kind: "handover", caller, floor: seen, standing, detail };
  });
  const state = await ledger.reconcile();
  if (state.standing.name === "handed_over") return exportFloor(ledger.trail, state);
  throw new SetupError("the validator was taken back while it was being handed over", "Find out by whom, first.");
}

/** Opens a validator that was handed over, above `floor`, the other signer's latest state. Undefined if it was not. */
export function takeBack(ledger: Ledger, floor: Floor, caller: string): Promise<Entry | undefined> {
  return ledger.append((state) => {
    if (state.standing.name !== "handed_over") return undefined;
    const own = { position: reachOf(state), detail: floor.detail };
    return { ...floorChange("takeback", isAbove(floor.position, own.position) ? floor : own, caller), standing: OPEN };
  });
}

/** The floor that another signer must start from. */
export async function exportFloor(trail: Trail, state: Entry): Promise<Floor> {
  const position = closedBy(trail.protocol, state);
  const first = await trail.firstFrom(position);
  const last = first?.claim && isSame(first.claim.position, position) ? first : undefined;
  return { position, signBytes: last?.signBytes, signature: last?.signature };
}

/** A state that has left this store takes no floor here: the signer that has it now would not see it. */
export function refuseUnlessLive({ format }: Protocol, { standing, position }: Entry): void {
  if (standing.name === "open" || standing.name === "halted") return;
  throw new SetupError(
    `${standing.reason}, at ${format(position)}`,
    standing.name === "handed_over"
      ? 'To sign here again, stop that signer and bring its latest state: see "pawl handover --help".'
      : 'Make [store] in the config name that store, or bring the state back with "pawl state move".',
  );
}
