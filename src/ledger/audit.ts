// A ledger as an audit trail: checking it, and keeping it bounded.
import { sha256 } from "../common/text.js";
import { isNew } from "../guard/guard.js";
import { isSame } from "../guard/position.js";
import { type Entry, isSignature } from "./entry.js";
import type { Ledger } from "./ledger.js";
import { parseEntry, seqOfKey } from "./record.js";
import { PAGE, type Trail } from "./trail.js";

/** Drops one page of the entries before the newest `keep`. True if there may be more to drop. */
export async function pruneOnce({ trail: { store, id }, cached }: Ledger, keep: number): Promise<boolean> {
  const lastToDrop = (cached?.seq ?? 0) - keep;
  if (lastToDrop < PAGE) return false;
  const [oldest] = await store.list(id, "", 1);
  if (!oldest || seqOfKey(oldest.key) + PAGE - 1 > lastToDrop) return false;
  const firstKept = (await store.list(id, "", PAGE + 1)).findLast(({ key }) => seqOfKey(key) <= lastToDrop + 1);
  if (!firstKept || firstKept.key <= oldest.key) return false;
  await store.prune(id, firstKept.key);
  return true;
}

export interface Verdict {
  readonly entries: number;
  readonly signatures: number;
  readonly first?: number;
  readonly head?: { readonly seq: number; readonly hash: string };
  readonly fault?: string;
}

/** Whether the validator's key made this signature. */
export type Verify = (bytes: Uint8Array, signature: Uint8Array) => Promise<boolean>;

/** Checks each link and signature up to the state. `head` is the hash of an entry that must be among them. */
export async function verifyTrail(trail: Trail, verify: Verify, chainId: string, head?: string): Promise<Verdict> {
  const state = await trail.read();
  let [entries, signatures, headFound] = [0, 0, head === undefined];
  let first: number | undefined;
  let last: Entry | undefined;
  const verdict = (fault?: string): Verdict => ({
    entries,
    signatures,
    first,
    head: last && { seq: last.seq, hash: last.hash },
    fault,
  });
  const isPrunedUpTo = async (key: string): Promise<boolean> =>
    (await trail.store.list(trail.id, "", 1)).every((oldest) => oldest.key >= key);

  for await (const row of trail.rows()) {
    const entry = parseEntry(trail.protocol, row.text);
    if (entry?.key !== row.key) return verdict(`entry ${seqOfKey(row.key)} cannot be read, or is misfiled`);
    // A running signer may prune past this walk. What it has dropped is no gap.
    if (last && entry.seq > last.seq + 1 && (await isPrunedUpTo(row.key))) last = undefined;
    const fault = linkFault(entry, last, trail.id) ?? (await signatureFault(trail, entry, verify, chainId));
    if (fault) return verdict(`entry ${entry.seq} ${fault}`);
    first ??= entry.seq;
    last = entry;
    entries++;
    if (entry.signature) signatures++;
    headFound ||= head === entry.hash || head === entry.prev;
    if (entry.seq >= state.seq) break;
  }
  if (last?.hash !== state.hash) return verdict(`the trail does not end in the state, which is entry ${state.seq}`);
  return verdict(
    headFound ? undefined : `no entry has the hash ${head}: the trail was rewritten, or that entry is pruned`,
  );
}

function linkFault(entry: Entry, last: Entry | undefined, id: string): string | undefined {
  if (!last) return entry.seq === 1 && entry.prev !== sha256(id) ? "belongs to another validator" : undefined;
  if (entry.seq !== last.seq + 1) return `follows entry ${last.seq}: what lay between is gone`;
  if (entry.prev !== last.hash) return `does not link to entry ${last.seq}: one of them was changed`;
  return isSignature(entry) && entry.claim && !isNew(entry.claim, last) ? "is not above the entry before" : undefined;
}

async function signatureFault(
  { protocol }: Trail,
  entry: Entry,
  verify: Verify,
  chainId: string,
): Promise<string | undefined> {
  if (entry.kind !== "signed" && !entry.signature) return undefined;
  const signBytes = Buffer.from(entry.signBytes ?? "", "base64");
  if (protocol.read) {
    const reading = protocol.read(signBytes);
    const isInPlace = reading && (protocol.maxLanes > 1 || isSame(reading.claim.position, entry.position));
    if (!isInPlace || reading.chainId !== chainId) return "has sign bytes of another chain or position";
  }
  const valid = await verify(signBytes, Buffer.from(entry.signature ?? "", "base64"));
  return valid ? undefined : "has a signature that does not verify";
}
