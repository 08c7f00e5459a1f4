// The highest position that this signer has seen, kept outside the store so that a rolled-back store shows.
// It can only cause a halt, never allow a signature, so it is not worth a sync: a lost one means "seen nothing".
import { closeSync, constants, openSync, readSync, writeSync } from "node:fs";
import { dirname, join } from "node:path";
import { codeOf, messageOf, SetupError } from "../common/errors.js";
import { adoptOwner, makeFolder } from "../common/files.js";
import { highest, isAbove, type Position } from "../guard/position.js";
import { type Entry, isSignature, reachOf } from "./entry.js";
import { type Protocol, positionFromJson } from "./protocol.js";
import { isLive } from "./standing.js";
import type { Trail } from "./trail.js";

export type Sighting = { readonly position: Position } & (
  | { readonly kind: "position" }
  /** The entry that recorded a claim there. */
  | { readonly kind: "entry"; readonly hash: string; readonly seq: number }
  /** A signature that Pawl did not make, seen while the store could not take the halt. */
  | { readonly kind: "foreign" }
  /** The validator went to another signer there, and has not been seen open since. `to` is the first word of its name. */
  | { readonly kind: "handed_over"; readonly seq: number; readonly to?: string }
);

/** Always written whole, in place, within one disk sector. */
const RECORD_BYTES = 128;

export const witnessPath = (home: string, id: string): string => join(home, "seen", encodeURIComponent(id));

/** For verbs that only read: it makes no file. */
export function readSighting(home: string, id: string, protocol: Protocol): Sighting | undefined {
  const path = witnessPath(home, id);
  const record = Buffer.alloc(RECORD_BYTES);
  try {
    const fd = openSync(path, constants.O_RDONLY | constants.O_NOFOLLOW);
    try {
      readSync(fd, record);
    } finally {
      closeSync(fd);
    }
  } catch (error) {
    if (codeOf(error) === "ENOENT") return undefined;
    throw cannotOpen(path, error);
  }
  // The position's numbers; then "foreign", or nothing, or an entry's number after its hash or "handed_over".
  // After a hand-over's number comes the next signer, if that was noted.
  const words = record.toString("latin1").trim().split(" ");
  const numbers = Object.fromEntries(protocol.fields.map(({ name }, index) => [name, words[index]]));
  const position = positionFromJson(protocol, numbers);
  const [hash, seq, to] = words.slice(protocol.fields.length);
  if (!position?.length) return undefined;
  if (hash === "foreign") return { kind: "foreign", position };
  if (hash === "handed_over") return { kind: "handed_over", position, seq: Number(seq) || 0, to };
  return hash ? { kind: "entry", position, hash, seq: Number(seq) || 0 } : { kind: "position", position };
}

const cannotOpen = (path: string, error: unknown): SetupError =>
  new SetupError(`cannot open ${path}: ${messageOf(error)}`, "The signer's user must own the home.");

/** What the store has forgotten of a sighting, as the reason for a halt. Undefined if nothing. */
export async function lossOf(trail: Trail, state: Entry, seen: Sighting | undefined): Promise<string | undefined> {
  if (!seen || !(await hasLost(trail, state, seen))) return undefined;
  const { format } = trail.protocol;
  if (seen.kind === "foreign") {
    return `a signature that Pawl has no record of was seen, up to ${format(seen.position)}, while the store was failing`;
  }
  const lost =
    seen.kind === "handed_over"
      ? `the hand-over at ${format(seen.position)}, so ${seen.to ? `another signer (${seen.to})` : "another signer"} may have the validator`
      : `${format(seen.position)}, which this signer has seen signed`;
  return `the state in ${trail.store.location} was rolled back: it is at ${format(state.position)}, and lacks ${lost}`;
}

/** Whether the store, with `state` or with none, shows neither that hand-over nor a later floor, such as a take-back. */
export async function hasLostHandOver(
  trail: Trail,
  state: Entry | undefined,
  { position, seq }: Extract<Sighting, { kind: "handed_over" }>,
): Promise<boolean> {
  if (!state) return true;
  // The store may show an earlier hand-over, to another signer.
  if (state.standing.name === "handed_over") return state.seq < seq;
  if (!isLive(state.standing)) return false;
  // A floor at the hand-over's own position may be from before it.
  const first = await trail.firstFrom(position);
  const isLater = state.floorSeq > seq || (first !== undefined && isAbove(first.position, position));
  return !isLater || !(await trail.accountsFor(position, () => false));
}

async function hasLost(trail: Trail, state: Entry, seen: Sighting): Promise<boolean> {
  if (seen.kind === "handed_over" && state.standing.name === "open") return hasLostHandOver(trail, state, seen);
  // Inside a reservation, entries may be lost without harm.
  if (seen.kind !== "foreign" && state.reserved && !isAbove(seen.position, state.reserved)) return false;
  if (isAbove(seen.position, reachOf(state))) return true;
  // A bare position has nothing more to compare, and a validator that is stopped needs no second halt.
  if (seen.kind === "position" || seen.kind === "handed_over" || state.standing.name !== "open") return false;
  if (seen.kind === "foreign") return !(await trail.isUnderFloor(seen.position, state));
  // The store is far enough, but may have got there a second time, with other entries.
  if (seen.hash === state.hash || seen.hash === state.prev) return false;
  if ((await trail.firstFrom(seen.position, seen.seq))?.hash === seen.hash) return false;
  return !(await trail.accountsFor(seen.position, ({ hash }) => hash === seen.hash));
}

function sightingOf(entry: Entry): Sighting {
  const [position, { claim, hash, seq, standing }] = [reachOf(entry), entry];
  if (standing.name === "handed_over") return { kind: "handed_over", position, seq, to: standing.to.split(" ")[0] };
  return claim && isSignature(entry) ? { kind: "entry", position, hash, seq } : { kind: "position", position };
}

function supersedes(sighting: Sighting, { standing }: Entry, before: Sighting): boolean {
  if (isAbove(before.position, sighting.position)) return false;
  // The halt for a lost hand-over must not wipe out the only record of it.
  if (before.kind === "handed_over" && sighting.kind !== "handed_over") return standing.name === "open";
  if (isAbove(sighting.position, before.position)) return true;
  if (sighting.kind === "handed_over") {
    return before.kind !== "handed_over" || sighting.seq > before.seq || (sighting.seq === before.seq && !before.to);
  }
  // A claim in a lower lane leaves the highest position where it was.
  return sighting.kind === "entry" && before.kind === "entry" && sighting.seq > before.seq;
}

function wordsOf(seen: Sighting): string {
  if (seen.kind === "entry") return `${seen.hash} ${seen.seq}`;
  if (seen.kind === "handed_over") return `handed_over ${seen.seq} ${seen.to ?? ""}`;
  return seen.kind === "foreign" ? "foreign" : "";
}

export class Witness {
  #fd: number;
  #seen: Sighting | undefined;

  constructor(home: string, id: string, protocol: Protocol) {
    const path = witnessPath(home, id);
    try {
      makeFolder(dirname(path));
      this.#fd = openSync(path, constants.O_WRONLY | constants.O_CREAT | constants.O_NOFOLLOW, 0o600);
      adoptOwner(path);
    } catch (error) {
      throw cannotOpen(path, error);
    }
    this.#seen = readSighting(home, id, protocol);
  }

  get seen(): Sighting | undefined {
    return this.#seen;
  }

  /** Call only with an entry that is durable, or lies inside a reservation that is. */
  saw(entry: Entry): void {
    const sighting = sightingOf(entry);
    if (!this.#seen || supersedes(sighting, entry, this.#seen)) this.#write(sighting);
  }

  /** It halts the next start, should the store not take the halt before then. */
  sawForeign(position: Position): void {
    // A hand-over halts it too, and says more.
    if (this.#seen?.kind === "handed_over") return;
    this.#write({ kind: "foreign", position: highest(position, this.#seen?.position) });
  }

  close(): void {
    closeSync(this.#fd);
    // A late write must not land in whichever file gets the number next.
    this.#fd = -1;
  }

  #write(seen: Sighting): void {
    this.#seen = seen;
    try {
      writeSync(this.#fd, `${seen.position.join(" ")} ${wordsOf(seen)}`.padEnd(RECORD_BYTES), 0);
    } catch {
      // The copy in memory still guards this run, and the store reports a full or failing disk.
    }
  }
}
