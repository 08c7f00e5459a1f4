// One entry of a validator's ledger, and its stored form: JSON text that names the hash of the entry before.
import { hash } from "node:crypto";
import { toInteger } from "../common/text.js";
import { highest, type Position } from "../guard/guard.js";
import { MAX_HEIGHT, MAX_ROUND } from "../protocols/tendermint/rules.js";
import type { Row } from "../store/store.js";

/** Entries of these kinds close every position up to their own, whoever may have signed there. */
export const FLOOR_KINDS = ["init", "import", "raise", "resume", "move-in"] as const;
export const ENTRY_KINDS = ["signed", "conflict", "halt", "move-out", ...FLOOR_KINDS] as const;
export type EntryKind = (typeof ENTRY_KINDS)[number];

export const isFloor = (kind: EntryKind): boolean => (FLOOR_KINDS as readonly string[]).includes(kind);

export interface Halt {
  readonly reason: string;
  /** The highest position at which the key is known to have signed. */
  readonly seen: Position;
  /** The state lives in another store now, so only a move back lifts the halt. */
  readonly moved?: true;
}

/** What happened, and the state that it left. */
export interface Change {
  readonly kind: EntryKind;
  readonly caller: string;
  readonly position: Position;
  readonly halt?: Halt;
  /** Both in base64. */
  readonly signBytes?: string;
  readonly signature?: string;
  readonly detail?: string;
}

export interface Entry extends Change, Row {
  readonly seq: number;
  /** The `seq` of the latest floor. */
  readonly floorSeq: number;
  readonly time: string;
  readonly prev: string;
  /** SHA-256 of `text`. */
  readonly hash: string;
}

export const sha256 = (text: string): string => hash("sha256", text);

/** The highest position that the entry knows to be used. */
export const reachOf = ({ position, halt }: Entry): Position => highest(position, halt?.seen);

const hex = (value: bigint | number, digits: number): string => value.toString(16).padStart(digits, "0");

export const positionKey = ({ height, round, step }: Position): string => `${hex(height, 16)}${hex(round, 8)}${step}`;

const keyOf = (position: Position, seq: number): string => positionKey(position) + hex(seq, 12);

export const seqOfKey = (key: string): number => Number.parseInt(key.slice(-12), 16);

export const positionToJson = ({ height, round, step }: Position): object => ({ height: `${height}`, round, step });

/** Numbers may be quoted or not. */
export function positionFromJson(json: unknown): Position | undefined {
  const within = (field: string, max: bigint | number): bigint | undefined => {
    const value = toInteger((json as Record<string, unknown> | undefined)?.[field]);
    return value !== undefined && value >= 0n && value <= max ? value : undefined;
  };
  const [height, round, step] = [within("height", MAX_HEIGHT), within("round", MAX_ROUND), within("step", 3)];
  if (height === undefined || round === undefined || step === undefined) return undefined;
  return { height, round: Number(round), step: Number(step) };
}

type Link = Pick<Entry, "seq" | "floorSeq" | "time" | "prev">;

function entryOf(change: Change, { seq, floorSeq, time, prev }: Link, text: string): Entry {
  const { kind, caller, position, halt, signBytes, signature, detail } = change;
  const [key, hash] = [keyOf(position, seq), sha256(text)];
  return { kind, caller, position, halt, signBytes, signature, detail, seq, floorSeq, time, prev, key, text, hash };
}

/** The first entry links to the validator's ID, so that one validator's trail cannot pass for another's. */
export function nextEntry(id: string, last: Entry | undefined, change: Change): Entry {
  const { kind, caller, position, halt, signBytes, signature, detail } = change;
  const seq = (last?.seq ?? 0) + 1;
  const floorSeq = !last || isFloor(kind) ? seq : last.floorSeq;
  const time = new Date().toISOString();
  const prev = last?.hash ?? sha256(id);
  const text = JSON.stringify({
    seq,
    prev,
    time,
    kind,
    caller,
    position: positionToJson(position),
    floor_seq: floorSeq,
    halt: halt && { ...halt, seen: positionToJson(halt.seen) },
    sign_bytes: signBytes,
    signature,
    detail,
  });
  return entryOf(change, { seq, floorSeq, time, prev }, text);
}

/** Undefined if the text is not an entry. */
export function parseEntry(text: string): Entry | undefined {
  try {
    const json = JSON.parse(text);
    const { seq, prev, time, kind, caller, floor_seq: floorSeq, sign_bytes: signBytes, signature, detail } = json;
    const position = positionFromJson(json.position);
    const seen = positionFromJson(json.halt?.seen);
    const texts = [prev, time, caller, signBytes ?? "", signature ?? "", detail ?? ""];
    const sound =
      ENTRY_KINDS.includes(kind) &&
      [seq, floorSeq].every((number) => Number.isSafeInteger(number) && number > 0) &&
      texts.every((field) => typeof field === "string") &&
      (json.halt === undefined || (seen && typeof json.halt.reason === "string"));
    if (!position || !sound) return undefined;
    const change = { kind, caller, position, halt: json.halt && { ...json.halt, seen }, signBytes, signature, detail };
    return entryOf(change, { seq, floorSeq, time, prev }, text);
  } catch {
    return undefined;
  }
}
