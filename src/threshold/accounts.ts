// For the chain watch: whether the cluster made a signature that the chain holds. Each of the `threshold` cosigners
// that made it has its claim on record, but this one need not be among them.
import type { Sharing } from "../keys/key.js";
import type { Trail } from "../ledger/trail.js";
import { isRefusal } from "../signer/outcome.js";
import type { Peer } from "./peer.js";

/**
 * One peer's record does not show that the cluster signed: it may be a floor, or a claim that no other took. So the
 * others get this long to deny it, and no longer, since a peer that hangs must not hold up the watch.
 */
const GRACE_MS = 150;

/** By value, not by bytes: the ledgers hold no timestamp. */
export async function ledgerAccountsFor(trail: Trail, signBytes: Uint8Array): Promise<boolean> {
  const claim = trail.protocol.read?.(signBytes)?.claim;
  return claim !== undefined && trail.accountsFor(claim.position, (entry) => entry.claim?.value === claim.value);
}

/** Throws if too few answer to tell. Silence is neither a reason to halt nor an all-clear. */
export async function clusterAccountsFor(
  trail: Trail,
  peers: readonly Pick<Peer, "id" | "account">[],
  { threshold, count }: Sharing,
  signBytes: Uint8Array,
): Promise<boolean> {
  if (await ledgerAccountsFor(trail, signBytes)) return true;
  if (threshold === count) return false;
  let [denials, records] = [1, 0];
  const silent: string[] = [];
  // Those that are left are too few to have made it.
  const isDenied = (): boolean => count - denials < threshold;
  await new Promise<unknown>((decided) => {
    const answers = peers.map(async (peer) => {
      const reply = await peer.account(signBytes);
      if (isRefusal(reply)) silent.push(`cosigner ${peer.id}: ${reply.reason}`);
      else if (!reply.accounted) denials++;
      else if (++records === 1) setTimeout(decided, GRACE_MS).unref();
      if (isDenied()) decided(undefined);
    });
    void Promise.allSettled(answers).then(decided);
  });
  if (isDenied()) return false;
  if (records > 0) return true;
  throw new Error(
    `cannot tell whether the other cosigners made a precommit that the chain holds; ${silent.join("; ")}`,
  );
}
