// The states that a validator can be in, and the entries that lead from one to another.
import type { Position } from "../guard/position.js";

interface Stopped {
  /** For people. No decision rests on it. */
  readonly reason: string;
  /** The highest position at which the key is known to have signed. */
  readonly seen: Position;
}

/** Lets a move open one store, once: neither a copy of the source nor a repeat of the command can open a second. */
export interface Ticket {
  /** The target's fingerprint. */
  readonly to: string;
  /** How the target stood when the source closed. Opening it changes both. */
  readonly targetFloorSeq: number;
  readonly targetWasLive: boolean;
  /** Why the source was halted, if it was. The halt goes along. */
  readonly haltReason?: string;
}

export type Standing =
  /** The only state in which anything is signed. */
  | { readonly name: "open" }
  /** There is evidence of a second signer, or of lost state. An operator must look, then resume. */
  | ({ readonly name: "halted" } & Stopped)
  /** Another signer has the key now. Only that signer's latest state brings the validator back. */
  | ({ readonly name: "handed_over"; readonly to: string } & Stopped)
  /** Closed for a move to another store, which may or may not be open yet. See move.ts for an absent ticket. */
  | ({ readonly name: "moving"; readonly ticket?: Ticket } & Stopped)
  /** The other store has been opened, and the ticket is spent. Only a move back opens this one. */
  | ({ readonly name: "moved"; readonly ticket: Ticket } & Stopped);

export type StoppedStanding = Exclude<Standing, { name: "open" }>;

export const OPEN: Standing = { name: "open" };

/** Whether this store is where the validator's state lives, as opposed to where it used to. */
export const isLive = ({ name }: Standing): boolean => name === "open" || name === "halted";

type From = Standing["name"] | "none";

/** For each kind of entry: the states in which it may be written, and those that it may leave. Nothing else is stored. */
const TRANSITIONS = {
  /** A signature, with its claim if it makes one. */
  signed: { open: ["open"] },
  /** A claim whose signature does not exist yet. */
  claimed: { open: ["open"] },
  /** A refused attempt at a second value, kept as evidence. */
  conflict: { open: ["open"] },
  /** A clean stop gives back the reserved heights that were not used. */
  unreserve: { open: ["open"] },
  /** Evidence. Where signing has stopped already, it only raises `seen`. */
  halt: { open: ["halted"], halted: ["halted"], handed_over: ["handed_over"], moving: ["moving"], moved: ["moved"] },
  handover: { open: ["handed_over"], halted: ["handed_over"] },
  "move-out": { open: ["moving"], halted: ["moving"], moving: ["moved"] },
  // The rest are floors: each closes every position up to its own, whoever may have signed there.
  init: { none: ["open"] },
  import: { none: ["open"], open: ["open"], halted: ["halted"] },
  raise: { open: ["open"], halted: ["halted"] },
  resume: { halted: ["open"] },
  takeback: { handed_over: ["open"] },
  "move-in": {
    none: ["open", "halted"],
    open: ["open", "halted"],
    halted: ["halted"],
    moving: ["open", "halted"],
    moved: ["open", "halted"],
  },
} satisfies Record<string, Partial<Record<From, Standing["name"][]>>>;

export type EntryKind = keyof typeof TRANSITIONS;
export const ENTRY_KINDS = Object.keys(TRANSITIONS) as EntryKind[];

const FLOOR_KINDS: readonly EntryKind[] = ["init", "import", "raise", "resume", "takeback", "move-in"];
export const isFloor = (kind: EntryKind): boolean => FLOOR_KINDS.includes(kind);

/** Callers check the state first and explain it to the operator, so this throws only for a fault in Pawl. */
export function checkTransition(kind: EntryKind, from: From, to: Standing["name"]): void {
  const allowed: Partial<Record<From, readonly string[]>> = TRANSITIONS[kind];
  if (!allowed[from]?.includes(to)) throw new Error(`no "${kind}" entry leads from "${from}" to "${to}"`);
}
