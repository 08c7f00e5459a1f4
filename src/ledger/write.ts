// The one write. An entry is made from the newest one, and stored only if that one is still the newest, so a race
// between requests, processes or machines has one winner. The linter keeps this file to the ledger's own folder.
import { PawlError } from "../common/errors.js";
import { type Change, type Entry, nextEntry } from "./entry.js";
import type { Trail } from "./trail.js";

const MAX_LOST_RACES = 50;

/**
 * Gives the entry once it is durable, or inside a reservation that is (see reservation.ts).
 * Undefined if the state is no longer `last`. A rejection means "unknown".
 */
export async function tryWrite(trail: Trail, last: Entry | undefined, change: Change): Promise<Entry | undefined> {
  const entry = nextEntry(trail.protocol, trail.id, last, change);
  return (await trail.store.swap(trail.id, last?.text, entry)) === entry.text ? entry : undefined;
}

/** Stores what `decide` makes of the state, if anything. After a lost race it is asked again, about the winner's. */
export async function readAndWrite(
  trail: Trail,
  decide: (state: Entry) => Change | undefined | Promise<Change | undefined>,
  read: () => Promise<Entry> = () => trail.read(),
): Promise<{ readonly state: Entry; readonly written: boolean }> {
  for (let race = 0; race < MAX_LOST_RACES; race++) {
    const state = await read();
    const change = await decide(state);
    if (!change) return { state, written: false };
    const entry = await tryWrite(trail, state, change);
    if (entry) return { state: entry, written: true };
  }
  throw new PawlError("the sign state kept changing under this write", "Try again.");
}
