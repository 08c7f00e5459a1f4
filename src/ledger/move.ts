// Takes a validator's state from one store to another, in three writes:
//   1. The source becomes "moving", with a ticket for the target. A crash here leaves neither able to sign.
//   2. The target opens, if it still stands as the ticket says. Opening changes that, so a ticket works once.
//   3. The source becomes "moved", so that a target which is later restored cannot be opened a second time.
// Running the move again carries on from wherever it was cut short.
import { SetupError } from "../common/errors.js";
import { highest, isAbove, isSame } from "../guard/position.js";
import { type Change, type Entry, reachOf } from "./entry.js";
import { exportFloor, type Floor, floorChange, refuseUnlessLive } from "./floors.js";
import { Ledger } from "./ledger.js";
import { parseEntry } from "./record.js";
import { isLive, OPEN, type Standing, type Ticket } from "./standing.js";
import type { Trail } from "./trail.js";
import { lossOf, type Witness } from "./witness.js";
import { readAndWrite, tryWrite } from "./write.js";

type Departure = Extract<Standing, { name: "moving" | "moved" }> & { readonly ticket: Ticket };

const livesIn = (state: Entry | undefined): boolean => state !== undefined && isLive(state.standing);

/** Gives the state at the target, and whether this call changed it. */
export async function moveState(
  source: Trail,
  target: Trail,
  witness: Witness,
  caller: string,
): Promise<{ readonly state: Entry; readonly moved: boolean }> {
  const there = await target.openIfAny();
  if (there?.standing.name === "handed_over") refuseUnlessLive(target.protocol, there);
  if (there && livesIn(there) && !(await source.openIfAny())) return { state: there, moved: false };

  const left = await closeSource(source, target, there, witness, caller);
  const departure = await departureOf(source, left);
  if (departure?.ticket.to !== target.store.fingerprint) throw wentElsewhere(left, target);

  const floor = { ...(await exportFloor(source, left)), detail: `from ${source.store.location}` };
  // A ticket opens the target. Without a valid one, a target that is live already may still be raised.
  const arrive = (state: Entry | undefined): Change | undefined =>
    mayOpen(departure, state) || (state && livesIn(state) && isAbove(floor.position, reachOf(state)))
      ? arrival(target, left, departure, floor, state, caller)
      : undefined;
  // With no state at the target there is nothing to read, so the first entry is written outright.
  const first = there ? undefined : arrive(undefined);
  if (!there && !first) throw wentElsewhere(left, target);
  const created = first && (await tryWrite(target, undefined, first));
  const { state, written } = created ? { state: created, written: true } : await readAndWrite(target, arrive);
  if (!livesIn(state)) throw wentElsewhere(left, target);

  await readAndWrite(source, ({ standing, floorSeq }) =>
    standing.name === "moving" && floorSeq === left.floorSeq
      ? { kind: "move-out", caller, standing: { ...standing, name: "moved", ticket: departure.ticket } }
      : undefined,
  );
  return { state, moved: written };
}

/** Gives the closed state. A signer that is running on the source stops here, at its next write. */
async function closeSource(
  source: Trail,
  target: Trail,
  there: Entry | undefined,
  witness: Witness,
  caller: string,
): Promise<Entry> {
  const { format } = source.protocol;
  const here = await source.open();
  if (here.standing.name === "handed_over") refuseUnlessLive(source.protocol, here);
  if (!livesIn(here)) return here;
  if (there && !livesIn(there) && isAbove(there.position, reachOf(here))) {
    throw new SetupError(
      `${source.store.location} is at ${format(here.position)}, but the state had reached ` +
        `${format(there.position)} when it left ${target.store.location}: this is an old copy`,
      "Nothing was changed. Run the move on the signer that has the state now.",
    );
  }
  // The witness serves both stores. What it saw in a live target is not missing from the source.
  const seenThere = there && witness.seen && livesIn(there) && !(await lossOf(target, there, witness.seen));
  if (!seenThere) await new Ledger(source, witness).reconcile();

  const { state: left } = await readAndWrite(source, (state) => {
    if (!livesIn(state)) return undefined;
    const ticket: Ticket = {
      to: target.store.fingerprint,
      targetFloorSeq: there?.floorSeq ?? 0,
      targetWasLive: livesIn(there),
      haltReason: haltReasonOf(state),
    };
    const reason = `the sign state was moved to ${target.store.location}`;
    return { kind: "move-out", caller, standing: { name: "moving", reason, seen: reachOf(state), ticket } };
  });
  return left;
}

/** A halt that version 1 wrote during a move dropped the ticket. The move-out before it still has it. */
async function departureOf(source: Trail, left: Entry): Promise<Departure | undefined> {
  const isDeparture = (standing: Standing): standing is Departure =>
    (standing.name === "moving" || standing.name === "moved") && standing.ticket !== undefined;
  if (isDeparture(left.standing)) return left.standing;
  let latest: Departure | undefined;
  for await (const { text } of source.rows(left.position)) {
    const entry = parseEntry(source.protocol, text);
    if (entry?.floorSeq === left.floorSeq && isDeparture(entry.standing)) latest = entry.standing;
  }
  return latest;
}

const mayOpen = ({ name, ticket }: Departure, there: Entry | undefined): boolean =>
  name === "moving" &&
  there?.standing.name !== "handed_over" &&
  ticket.targetFloorSeq === (there?.floorSeq ?? 0) &&
  ticket.targetWasLive === livesIn(there);

const haltReasonOf = (state: Entry | undefined): string | undefined =>
  state?.standing.name === "halted" ? state.standing.reason : undefined;

/** The higher of the two states, halted if either was, or if a closed store has seen a signature that neither made. */
function arrival(
  { protocol }: Trail,
  left: Entry,
  departure: Departure,
  floor: Floor,
  there: Entry | undefined,
  caller: string,
): Change {
  const position = highest(floor.position, there && reachOf(there));
  const unexplained = isAbove(position, highest(left.position, there?.position));
  const reason =
    (departure.name === "moving" ? departure.ticket.haltReason : undefined) ??
    haltReasonOf(there) ??
    (unexplained ? `the key was seen at ${protocol.format(position)}, which neither store had signed` : undefined);
  // The floor's signature goes along only if the entry ends up at its position. Reserved heights close here too.
  const merged = isSame(highest(position, there?.reserved), floor.position)
    ? floor
    : { position, detail: floor.detail };
  const standing: Standing = reason === undefined ? OPEN : { name: "halted", reason, seen: position };
  return { ...floorChange("move-in", merged, caller), standing };
}

function wentElsewhere({ standing, position }: Entry, target: Trail): SetupError {
  const reason = standing.name === "open" ? "the sign state was moved" : standing.reason;
  return new SetupError(
    `${reason}, at ${target.protocol.format(position)}, and that move cannot open ${target.store.location} now`,
    "Both could then sign. Finish that move, or move the state from where it is now. " +
      'If that store is gone for good, see "When a move cannot finish" in docs/high-availability.md.',
  );
}
