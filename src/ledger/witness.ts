// The highest position that this signer has seen, kept outside the store so that a rolled-back store shows.
// It can only cause a halt, never allow a signature, so it is not worth a sync: a lost one means "seen nothing".
import { closeSync, constants, openSync, readSync, writeSync } from "node:fs";
import { dirname, join } from "node:path";
import { messageOf, SetupError } from "../common/errors.js";
import { adoptOwner, makeFolder } from "../common/files.js";
import { highest, isAbove, type Position } from "../guard/guard.js";
import { type Entry, positionFromJson, reachOf } from "./entry.js";

export interface Sighting {
  readonly position: Position;
  /** The hash of the entry, if it was a signature. */
  readonly hash?: string;
}

/** Always written whole, in place, within one disk sector. */
const RECORD_BYTES = 128;

export const witnessPath = (home: string, id: string): string => join(home, "seen", encodeURIComponent(id));

export class Witness {
  #fd: number;
  #seen: Sighting | undefined;

  constructor(home: string, id: string) {
    const path = witnessPath(home, id);
    const record = Buffer.alloc(RECORD_BYTES);
    try {
      makeFolder(dirname(path));
      this.#fd = openSync(path, constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW, 0o600);
      adoptOwner(path);
      readSync(this.#fd, record);
    } catch (error) {
      throw new SetupError(`cannot open ${path}: ${messageOf(error)}`, "The signer's user must own the home.");
    }
    const [height, round, step, hash] = record.toString("latin1").trim().split(" ");
    const position = positionFromJson({ height, round, step });
    this.#seen = position && { position, hash };
  }

  get seen(): Sighting | undefined {
    return this.#seen;
  }

  /** Call only with an entry that is already durable. */
  saw(entry: Entry): void {
    const position = reachOf(entry);
    if (this.#seen && !isAbove(position, this.#seen.position)) return;
    this.#write({ position, hash: entry.kind === "signed" ? entry.hash : undefined });
  }

  /** For a signature that no entry matches. It halts the next start, should the store not take the halt now. */
  sawForeign(position: Position): void {
    this.#write({ position: highest(position, this.#seen?.position), hash: "foreign" });
  }

  /** Once a halt has put a lost signature on record, only its position still matters. */
  reported(): void {
    if (this.#seen) this.#write({ position: this.#seen.position });
  }

  #write(seen: Sighting): void {
    this.#seen = seen;
    const { height, round, step } = seen.position;
    try {
      writeSync(this.#fd, `${height} ${round} ${step} ${seen.hash ?? ""}`.padEnd(RECORD_BYTES), 0);
    } catch {
      // The copy in memory still guards this run, and the store reports a full or failing disk.
    }
  }

  close(): void {
    closeSync(this.#fd);
    // A late write must not land in whichever file gets the number next.
    this.#fd = -1;
  }
}
