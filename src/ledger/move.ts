// Takes a validator's state from one store to another. The source closes before the target opens, so a move that is
// cut short leaves neither able to sign, and running it again finishes it.

import { PawlError, SetupError } from "../common/errors.js";
import { highest, isAbove, isSame } from "../guard/guard.js";
import { formatPosition } from "../protocols/tendermint/messages.js";
import { rowsOf } from "./audit.js";
import { type Change, type Entry, parseEntry, positionKey, reachOf } from "./entry.js";
import { exportFloor, type Floor } from "./floors.js";
import { Ledger } from "./ledger.js";
import type { Witness } from "./witness.js";

/**
 * The `detail` of a move-out, as JSON. It opens one store once, so that neither a copy of the closed source
 * nor a later repeat of the command can open a second.
 */
interface Ticket {
  /** The target's fingerprint. */
  readonly to: string;
  /** How the target stood. Opening it changes that. */
  readonly standing: string;
  /** Why the source was halted, if it was. */
  readonly halt?: string;
  readonly used?: true;
}

const isOpen = (state: Entry | undefined): boolean => state !== undefined && !state.halt?.moved;
const standingOf = (state: Entry | undefined): string => `${state?.floorSeq ?? 0} ${isOpen(state) ? "open" : "closed"}`;

const stateOf = async (ledger: Ledger): Promise<Entry | undefined> =>
  (await ledger.store.read(ledger.id)) === undefined ? undefined : ledger.open();

/** Gives the state at the target, and whether this call changed it. Neither ledger may have a witness of its own. */
export async function moveState(
  source: Ledger,
  target: Ledger,
  witness: Witness,
  caller: string,
): Promise<{ readonly state: Entry; readonly moved: boolean }> {
  const there = await stateOf(target);
  if (there && isOpen(there) && !(await stateOf(source))) return { state: there, moved: false };
  const left = await closeSource(source, target, there, witness, caller);
  const ticket = await ticketOf(source, left);
  if (ticket?.to !== target.store.fingerprint) throw wentElsewhere(left, target);

  const floor = await exportFloor(source, left);
  const arrive = (state: Entry | undefined): Change | undefined => {
    const valid = !ticket.used && ticket.standing === standingOf(state);
    const behind = state && isOpen(state) && isAbove(floor.position, reachOf(state));
    if (!valid && !behind) return undefined;
    return { kind: "move-in", caller, detail: `from ${source.store.location}`, ...merge(left, floor, ticket, state) };
  };
  const first = there ? undefined : arrive(undefined);
  if (!there && !first) throw wentElsewhere(left, target);
  const entry = (first && (await target.create(first))) ?? (await target.append(arrive));
  const state = entry ?? (await target.read());
  if (!isOpen(state)) throw wentElsewhere(left, target);

  // A target that is later put back to how it stood must not open a second time.
  const detail = JSON.stringify({ ...ticket, used: true });
  await source.append(({ position, halt, floorSeq }) =>
    ticket.used || floorSeq !== left.floorSeq ? undefined : { kind: "move-out", caller, position, halt, detail },
  );
  return { state, moved: entry !== undefined };
}

/** Gives the closed state. A signer that is running on the source stops here, at its next write. */
async function closeSource(
  source: Ledger,
  target: Ledger,
  there: Entry | undefined,
  witness: Witness,
  caller: string,
): Promise<Entry> {
  const here = await source.open();
  if (!isOpen(here)) return here;
  if (there && !isOpen(there) && isAbove(there.position, reachOf(here))) {
    throw new SetupError(
      `${source.store.location} is at ${formatPosition(here.position)}, but the state had reached ` +
        `${formatPosition(there.position)} when it left ${target.store.location}: this is an old copy`,
      "Nothing was changed. Run the move on the signer that has the state now.",
    );
  }
  // The witness serves both stores. What it saw in an open target is not missing from the source.
  const { seen } = witness;
  const seenThere = there && seen && isOpen(there) && !(await target.hasLost(there, seen));
  await new Ledger(source.store, source.id, seenThere ? undefined : witness).append((state) => {
    if (!isOpen(state)) return undefined;
    const ticket: Ticket = { to: target.store.fingerprint, standing: standingOf(there), halt: state.halt?.reason };
    const halt = {
      reason: `the sign state was moved to ${target.store.location}`,
      seen: reachOf(state),
      moved: true,
    } as const;
    return { kind: "move-out", caller, position: state.position, halt, detail: JSON.stringify(ticket) };
  });
  const left = await source.read();
  if (isOpen(left))
    throw new PawlError("another move of this validator is under way", "Let it finish, then try again.");
  return left;
}

async function ticketOf(source: Ledger, left: Entry): Promise<Ticket | undefined> {
  let detail: string | undefined;
  for await (const { text } of rowsOf(source, positionKey(left.position))) {
    const entry = parseEntry(text);
    if (entry?.kind === "move-out" && entry.floorSeq === left.floorSeq) detail = entry.detail;
  }
  return detail === undefined ? undefined : (JSON.parse(detail) as Ticket);
}

/** The higher of the two states, halted if either was, or if a closed store has seen a signature that neither made. */
function merge(left: Entry, floor: Floor, ticket: Ticket, there: Entry | undefined): Floor & Pick<Change, "halt"> {
  const position = highest(floor.position, there && reachOf(there));
  const unexplained = isAbove(position, highest(left.position, there?.position));
  const reason =
    (ticket.used ? undefined : ticket.halt) ??
    (isOpen(there) ? there?.halt?.reason : undefined) ??
    (unexplained ? `the key was seen at ${formatPosition(position)}, which neither store had signed` : undefined);
  const halt = reason === undefined ? undefined : { reason, seen: position };
  return { ...(isSame(position, floor.position) && floor), position, halt };
}

const wentElsewhere = ({ halt, position }: Entry, target: Ledger): SetupError =>
  new SetupError(
    `${halt?.reason}, at ${formatPosition(position)}, and that move cannot open ${target.store.location} now`,
    "Both could then sign. Finish that move, or move the state from where it is now. " +
      'If that store is gone for good, see "When a move cannot finish" in docs/high-availability.md.',
  );
