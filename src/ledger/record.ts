// The stored form of an entry: one line of JSON. docs/audit.md describes it.
import { SetupError } from "../common/errors.js";
import { sha256 } from "../common/text.js";
import type { Claim, Marks } from "../guard/guard.js";
import type { Position } from "../guard/position.js";
import type { Row } from "../store/store.js";
import { type Protocol, positionFromJson, positionKey, positionToJson } from "./protocol.js";
import { ENTRY_KINDS, type EntryKind, isLive, OPEN, type Standing, type Ticket } from "./standing.js";

/**
 * An entry that needs nothing new is written as version 1, which has no number. In any other, what version 1 knows
 * keeps its meaning, so that a signer which has not been upgraded stops where this one does.
 */
const VERSION = 2;

/** Version 1 takes a hand-over for a move that can open no store, and a reservation for a halt. */
const KINDS_IN_VERSION_1: Partial<Record<EntryKind, EntryKind>> = {
  handover: "move-out",
  takeback: "import",
  unreserve: "resume",
};

const SEQ_DIGITS = 12;

/** With one lane, all up to `position` is closed to new claims. So that is also the floor, and is stored once. */
export interface Contents extends Marks {
  readonly seq: number;
  /** The hash of the entry before. */
  readonly prev: string;
  readonly time: string;
  readonly kind: EntryKind;
  readonly caller: string;
  /** The highest of the floor and all lanes. */
  readonly position: Position;
  /** The `seq` of the latest entry that is a floor. */
  readonly floorSeq: number;
  readonly standing: Standing;
  /** The signer may have released signatures up to here whose entries are not stored. See reservation.ts. */
  readonly reserved?: Position;
  /** The claim that this entry records. */
  readonly claim?: Claim;
  /** Both in base64. */
  readonly signBytes?: string;
  readonly signature?: string;
  readonly detail?: string;
}

/** `position` never falls, so keys sort in the order of writing, and a position can be looked up too. */
export const keyOf = (protocol: Protocol, position: Position, seq: number): string =>
  positionKey(protocol, position) + seq.toString(16).padStart(SEQ_DIGITS, "0");

export const seqOfKey = (key: string): number => Number.parseInt(key.slice(-SEQ_DIGITS), 16);

export function toText(protocol: Protocol, entry: Contents): string {
  const { kind, standing, reserved, claim, signBytes } = entry;
  const claimToJson = (one: Claim): object => ({ ...one, position: positionToJson(protocol, one.position) });
  const additions = {
    protocol: protocol.tag,
    event: kind in KINDS_IN_VERSION_1 ? kind : undefined,
    floor: protocol.maxLanes > 1 ? positionToJson(protocol, entry.floor) : undefined,
    lanes: protocol.maxLanes > 1 ? entry.lanes.map(claimToJson) : undefined,
    claim: claim && !(signBytes && protocol.read) ? claimToJson(claim) : undefined,
  };
  const fitsVersion1 = isLive(standing) && !reserved && Object.values(additions).every((value) => value === undefined);
  return JSON.stringify({
    seq: entry.seq,
    prev: entry.prev,
    time: entry.time,
    kind: KINDS_IN_VERSION_1[kind] ?? kind,
    caller: entry.caller,
    position: positionToJson(protocol, entry.position),
    floor_seq: entry.floorSeq,
    halt: reserved
      ? { name: "reserved", reason: "heights are reserved", seen: positionToJson(protocol, reserved) }
      : standingToJson(protocol, standing),
    sign_bytes: signBytes,
    signature: entry.signature,
    detail: entry.detail,
    ...(fitsVersion1 ? undefined : { version: VERSION, ...additions }),
  });
}

/** `moved` tells version 1 that no resume lifts this. It passes the fields that it does not know on to its own entries. */
function standingToJson(protocol: Protocol, standing: Standing): object | undefined {
  if (standing.name === "open") return undefined;
  const { reason, seen, ...rest } = standing;
  return { reason, seen: positionToJson(protocol, seen), ...(standing.name !== "halted" && { moved: true, ...rest }) };
}

type Json = Readonly<Record<string, unknown>>;

/** Undefined if the text is not an entry. Throws for a sound entry that is not this reader's to use. */
export function parseEntry(protocol: Protocol, text: string): (Contents & Row & { hash: string }) | undefined {
  try {
    const contents = contentsOf(protocol, JSON.parse(text));
    return { ...contents, key: keyOf(protocol, contents.position, contents.seq), text, hash: sha256(text) };
  } catch (error) {
    if (error instanceof SetupError) throw error;
    return undefined;
  }
}

function required<T>(value: T | undefined | false): T {
  if (value === undefined || value === false) throw new Error("not an entry");
  return value;
}

const textOf = (value: unknown): string => required(typeof value === "string" && value);
const optionalTextOf = (value: unknown): string | undefined => (value === undefined ? undefined : textOf(value));
const countOf = (value: unknown, min = 1): number =>
  required(typeof value === "number" && Number.isSafeInteger(value) && value >= min && value);

function contentsOf(protocol: Protocol, json: Json): Contents {
  checkReadable(protocol, json);
  const positionOf = (value: unknown): Position => required(positionFromJson(protocol, value));
  const claimOf = ({ lane, position, value }: Json): Claim => ({
    lane: textOf(lane),
    position: positionOf(position),
    value: textOf(value),
  });
  const position = positionOf(json.position);
  const signBytes = optionalTextOf(json.sign_bytes);
  const claimInBytes = signBytes ? protocol.read?.(Buffer.from(signBytes, "base64"))?.claim : undefined;
  const claim = json.claim === undefined ? claimInBytes : claimOf(json.claim as Json);
  const isReserved = (json.halt as Json | undefined)?.name === "reserved";
  const marks =
    protocol.maxLanes > 1
      ? { floor: positionOf(json.floor), lanes: (json.lanes as Json[]).map(claimOf) }
      : { floor: position, lanes: claim ? [claim] : [] };
  return {
    seq: countOf(json.seq),
    prev: textOf(json.prev),
    time: textOf(json.time),
    kind: required(ENTRY_KINDS.find((kind) => kind === (json.event ?? json.kind))),
    caller: textOf(json.caller),
    position,
    ...marks,
    floorSeq: countOf(json.floor_seq),
    standing: isReserved ? OPEN : standingOf(json, positionOf),
    reserved: isReserved ? positionOf((json.halt as Json).seen) : undefined,
    claim,
    signBytes,
    signature: optionalTextOf(json.signature),
    detail: optionalTextOf(json.detail),
  };
}

/** These are not damage, whose advice is to start a new state. */
function checkReadable({ tag }: Protocol, json: Json): void {
  if (countOf(json.version ?? 1) > VERSION) {
    throw new SetupError(
      `the sign state has entries of version ${json.version}, and this Pawl knows versions up to ${VERSION}`,
      "Run the newer Pawl that wrote it. Do not restore an older copy: that could double-sign.",
    );
  }
  if (countOf(json.seq) && optionalTextOf(json.protocol) !== tag) {
    throw new SetupError(
      "the sign state of this key and chain belongs to another protocol",
      "Correct the validator's protocol. A key serves one protocol only.",
    );
  }
}

function standingOf(json: Json, positionOf: (value: unknown) => Position): Standing {
  if (json.halt === undefined) return OPEN;
  const { reason, seen, moved, name, to, ticket } = json.halt as Json;
  const stopped = { reason: textOf(reason), seen: positionOf(seen) };
  if (!moved) return { name: "halted", ...stopped };
  if (name === "handed_over") return { name, ...stopped, to: textOf(to) };
  if (name === "moving") return { name, ...stopped, ticket: ticket ? ticketOf(ticket as Json) : undefined };
  if (name === "moved") return { name, ...stopped, ticket: ticketOf(ticket as Json) };
  // Version 1 keeps the ticket as JSON in the detail of a move-out, and in no later entry.
  if (json.kind !== "move-out") return { name: "moving", ...stopped };
  const old: Json = JSON.parse(textOf(json.detail));
  const [floorSeq, target] = textOf(old.standing).split(" ");
  const fields = {
    to: old.to,
    targetFloorSeq: Number(floorSeq),
    targetWasLive: target === "open",
    haltReason: old.halt,
  };
  return { name: old.used ? "moved" : "moving", ...stopped, ticket: ticketOf(fields) };
}

const ticketOf = ({ to, targetFloorSeq, targetWasLive, haltReason }: Json): Ticket => ({
  to: textOf(to),
  targetFloorSeq: countOf(targetFloorSeq, 0),
  targetWasLive: targetWasLive === true,
  haltReason: optionalTextOf(haltReason),
});
