// How a command, with no daemon, asks a cosigner's peers.
import type { ValidatorConfig } from "../config/config.js";
import { readSharing } from "../keys/file/file-key.js";
import type { Sharing } from "../keys/key.js";
import { readTlsMaterial } from "../tls/files.js";
import { closePeers, type Peer, peersOf } from "./peer.js";
import { clusterOf } from "./settings.js";

/** `id` is that of the validator's ledger. Undefined if its key is not a share. */
export async function withPeers<T>(
  validator: ValidatorConfig,
  id: string,
  use: (peers: readonly Peer[], sharing: Sharing) => Promise<T>,
): Promise<T | undefined> {
  const sharing = await readSharing(validator.key);
  if (!sharing) return undefined;
  const cluster = clusterOf(validator, sharing);
  const peers = peersOf(cluster, readTlsMaterial(cluster), id);
  try {
    return await use(peers, sharing);
  } finally {
    closePeers(peers);
  }
}
