// A ledger as an audit trail: walking it, checking it and keeping it bounded.

import { isAbove, isSame } from "../guard/guard.js";
import type { PublicKey } from "../keys/key.js";
import { verify } from "../keys/public-key.js";
import { positionOf } from "../protocols/tendermint/messages.js";
import { readSignBytes } from "../protocols/tendermint/read-sign-bytes.js";
import type { Row } from "../store/store.js";
import { type Entry, parseEntry, seqOfKey, sha256 } from "./entry.js";
import type { Ledger } from "./ledger.js";

/** Small, so that neither reading nor pruning holds the store for long. */
const PAGE = 100;

export async function* rowsOf({ store, id }: Ledger, fromKey = ""): AsyncGenerator<Row> {
  for (let from = fromKey; ; ) {
    const rows = await store.list(id, from, PAGE);
    yield* rows;
    if (rows.length < PAGE) return;
    from = `${rows.at(-1)?.key}0`;
  }
}

/** Drops one page of the entries before the newest `keep`. True if there may be more to drop. */
export async function pruneOnce({ store, id, cached }: Ledger, keep: number): Promise<boolean> {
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

/** Checks each link and signature up to the state. `head` is the hash of an entry that must be among them. */
export async function verifyTrail(
  ledger: Ledger,
  publicKey: PublicKey,
  chainId: string,
  head?: string,
): Promise<Verdict> {
  const state = await ledger.read();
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

  for await (const row of rowsOf(ledger)) {
    const entry = parseEntry(row.text);
    if (entry?.key !== row.key) return verdict(`entry ${seqOfKey(row.key)} cannot be read, or is misfiled`);
    // A running signer may prune past this walk. What it has dropped is no gap.
    if (
      last &&
      entry.seq > last.seq + 1 &&
      (await ledger.store.list(ledger.id, "", 1)).every(({ key }) => key >= row.key)
    )
      last = undefined;
    const fault = linkFault(entry, last, ledger.id) ?? (await signatureFault(entry, publicKey, chainId));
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
  return entry.kind === "signed" && !isAbove(entry.position, last.position)
    ? "is not above the entry before"
    : undefined;
}

async function signatureFault(entry: Entry, publicKey: PublicKey, chainId: string): Promise<string | undefined> {
  if (entry.kind !== "signed" && !entry.signature) return undefined;
  const signBytes = Buffer.from(entry.signBytes ?? "", "base64");
  const message = readSignBytes(signBytes);
  if (message?.chainId !== chainId || !isSame(positionOf(message), entry.position)) {
    return "has sign bytes of another chain or position";
  }
  const valid = await verify(publicKey, signBytes, Buffer.from(entry.signature ?? "", "base64"));
  return valid ? undefined : "has a signature that does not verify";
}
