// One entry of a validator's ledger: what happened, and the whole state that it left.
import { sha256 } from "../common/text.js";
import { type Claim, type Marks, withClaim, withFloor } from "../guard/guard.js";
import { heightOf, highest, isAbove, type Position } from "../guard/position.js";
import type { Row } from "../store/store.js";
import { endOf, type Protocol } from "./protocol.js";
import { type Contents, keyOf, toText } from "./record.js";
import { checkTransition, type EntryKind, isFloor, OPEN, type Standing } from "./standing.js";

/** Whatever a change does not name stays as it was. It has no way to lower a position. */
export interface Change {
  readonly kind: EntryKind;
  readonly caller: string;
  readonly floor?: Position;
  readonly claim?: Claim;
  readonly standing?: Standing;
  /** Only the signer that reserved heights may name this. Any other change closes them: they may have been signed. */
  readonly reserved?: Position | "given back";
  /** Both in base64. */
  readonly signBytes?: string;
  readonly signature?: string;
  /** For people. */
  readonly detail?: string;
}

export interface Entry extends Contents, Row {
  /** SHA-256 of `text`. */
  readonly hash: string;
}

/** Whether the entry records a signature, or a claim for one that is made elsewhere. */
export const isSignature = ({ kind }: Entry): boolean => kind === "signed" || kind === "claimed";

/** The highest position that the entry knows to be used. */
export const reachOf = ({ position, standing }: Entry): Position =>
  standing.name === "open" ? position : highest(position, standing.seen);

/** Whether the signer that reserved heights may have signed at `position` with no stored entry to show for it. */
export const mayBeUnstored = (position: Position, state: Entry): boolean =>
  state.reserved !== undefined && isAbove(position, state.position) && !isAbove(position, state.reserved);

/** The first entry links to the validator's ID, so that one validator's trail cannot pass for another's. */
export function nextEntry(protocol: Protocol, id: string, last: Entry | undefined, change: Change): Entry {
  const { kind, caller, claim, standing = last?.standing ?? OPEN, signBytes, signature, detail } = change;
  checkTransition(kind, last?.standing.name ?? "none", standing.name);
  // This is where a reservation is closed.
  const before = last?.reserved && !change.reserved ? withFloor(last, last.reserved) : last;
  const { floor, lanes } = nextMarks(protocol, before ?? { floor: protocol.start, lanes: [] }, change);
  const position = lanes.reduce((top, latest) => highest(top, latest.position), floor);
  const seq = (last?.seq ?? 0) + 1;
  const contents: Contents = {
    seq,
    prev: last?.hash ?? sha256(id),
    time: new Date().toISOString(),
    kind,
    caller,
    position,
    floor: protocol.maxLanes === 1 ? position : floor,
    floorSeq: !last || isFloor(kind) ? seq : last.floorSeq,
    lanes,
    standing,
    reserved: change.reserved === "given back" ? undefined : change.reserved,
    claim,
    signBytes,
    signature,
    detail,
  };
  const text = toText(protocol, contents);
  return Object.assign(contents, { key: keyOf(protocol, position, seq), text, hash: sha256(text) });
}

function nextMarks(protocol: Protocol, before: Marks, { floor, claim }: Change): Marks {
  const raised = floor ? withFloor(before, floor) : before;
  const marks = claim ? withClaim(raised, claim) : raised;
  if (marks.lanes.length <= protocol.maxLanes) return marks;
  const lowest = marks.lanes.reduce((a, b) => (isAbove(a.position, b.position) ? b : a));
  return withFloor(marks, endOf(protocol, heightOf(lowest.position)));
}
