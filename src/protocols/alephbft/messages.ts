// What an AlephBFT member signs, in the SCALE encoding. No message says what it is, so Pawl tells them apart by shape.
// The application's data has a length that only the application knows: a unit is read from both of its ends.
import { blake2b256 } from "../blake2b.js";

const [HASH_BYTES, SESSION_BYTES, SIGNATURE_BYTES, INDEX_BYTES, SALT_BYTES] = [32, 8, 64, 8, 8];
/** A round and a creator. */
const COORDINATES_BYTES = 2 + INDEX_BYTES;
/** After the parents: their combined hash, a byte that says whether data follows, and the session. */
const SHORTEST_TAIL_BYTES = HASH_BYTES + 1 + SESSION_BYTES;
/** Far above any count of sessions, or of milliseconds since 1970. */
const UNLIKELY_SESSION = 2n ** 44n;

/** The start of something that has the layout of a unit. */
interface Head {
  readonly round: number;
  readonly creator: number;
  readonly members: number;
  readonly parents: number;
  readonly ownParentRound: number | undefined;
  /** Where the combined hash begins. */
  readonly end: number;
}

function readHead(bytes: Buffer): Head | undefined {
  const count = readCompact(bytes, COORDINATES_BYTES);
  if (!count || !isIndex(bytes, 2)) return undefined;
  const [round, creator, members] = [bytes.readUInt16LE(0), bytes.readUInt32LE(2), count.value];
  let [at, parents] = [count.end, 0];
  let ownParentRound: number | undefined;
  // Each member's place holds 0, or 1 and the round of that parent.
  for (let member = 0; member < members; member++) {
    const flag = bytes[at++];
    if (flag === 0) continue;
    if (flag !== 1 || at + 2 > bytes.length) return undefined;
    if (member === creator) ownParentRound = bytes.readUInt16LE(at);
    at += 2;
    parents++;
  }
  if (bytes.length - at < SHORTEST_TAIL_BYTES) return undefined;
  return { round, creator, members, parents, ownParentRound, end: at };
}

/** After the combined hash comes 0 and the session, or 1, data and the session. */
function hasTail(bytes: Buffer, { end }: Head): boolean {
  const flag = bytes[end + HASH_BYTES];
  return flag === 1 || (flag === 0 && bytes.length === end + SHORTEST_TAIL_BYTES);
}

const sessionOf = (unit: Buffer): bigint => unit.readBigUInt64LE(unit.length - SESSION_BYTES);

/** The two low bits give the width. Members hash only the shortest form, and the widest counts more than could follow. */
function readCompact(bytes: Buffer, at: number): { value: number; end: number } | undefined {
  const mode = (bytes[at] ?? 3) & 3;
  const [width, least] = [[1, 2, 4][mode], [0, 1 << 6, 1 << 14][mode]];
  if (width === undefined || least === undefined || at + width > bytes.length) return undefined;
  const value = bytes.readUIntLE(at, width) >>> 2;
  return value < least ? undefined : { value, end: at + width };
}

/** Undefined only for bytes that no member would accept as a unit: each test here is one that members make too. */
export function readUnit(bytes: Buffer): { readonly session: bigint; readonly round: number } | undefined {
  const head = readHead(bytes);
  if (!head || head.creator >= head.members || !hasTail(bytes, head)) return undefined;
  const { round, parents, ownParentRound, end } = head;
  const hashesItsParents = (): boolean =>
    blake2b256(bytes.subarray(COORDINATES_BYTES, end)).equals(bytes.subarray(end, end + HASH_BYTES));
  const followsOn = round === 0 ? parents === 0 && hashesItsParents() : ownParentRound === round - 1;
  return followsOn ? { session: sessionOf(bytes), round } : undefined;
}

/**
 * In the proof of a fork, members check only a unit's layout, session and signature. So bytes that are no valid unit
 * can still frame their signer. A real alert seldom has this layout, and then ends in a signature, not in a session.
 */
export function mayPassInForkProof(bytes: Buffer): boolean {
  const head = readHead(bytes);
  return head !== undefined && hasTail(bytes, head) && sessionOf(bytes) < UNLIKELY_SESSION;
}

/** A sender, two signed units of one creator and round, and a list of signed units. */
export function isAlert(bytes: Buffer): boolean {
  const first = bytes.subarray(INDEX_BYTES);
  const head = readHead(first);
  if (!head || !isIndex(bytes, 0)) return false;
  const second = first.indexOf(first.subarray(0, COORDINATES_BYTES), head.end + SHORTEST_TAIL_BYTES + SIGNATURE_BYTES);
  return second >= 0 && first.length - second > COORDINATES_BYTES + SHORTEST_TAIL_BYTES + SIGNATURE_BYTES;
}

/** A requester, a responder, the requester's newest signed unit if there is one, and a salt. Never 32 bytes long. */
export function isResponse(bytes: Buffer): boolean {
  const unitAt = 2 * INDEX_BYTES + 1;
  if (bytes.length < unitAt + SALT_BYTES || !isIndex(bytes, 0) || !isIndex(bytes, INDEX_BYTES)) return false;
  if (bytes[unitAt - 1] === 0) return bytes.length === unitAt + SALT_BYTES;
  return bytes[unitAt - 1] === 1 && readHead(bytes.subarray(unitAt, -SIGNATURE_BYTES - SALT_BYTES)) !== undefined;
}

/** A member's index takes 64 bits, and no committee needs the upper half. */
const isIndex = (bytes: Buffer, at: number): boolean => bytes.readUInt32LE(at + 4) === 0;
