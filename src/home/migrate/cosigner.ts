// What is particular to migrating one Horcrux cosigner, while the others may go on signing.
import { once } from "node:events";
import { renameSync } from "node:fs";
import { createServer } from "node:net";
import { dirname } from "node:path";
import { codeOf, messageOf } from "../../common/errors.js";
import { syncPath } from "../../common/files.js";
import { formatHostPort, type HostPort, isLoopback } from "../../config/address.js";
import { type Asker, type Doubt, warn } from "../checks/doubt.js";

/** A cosigner's place among its peers. */
export interface Cluster {
  readonly id: number;
  /** In the order of their IDs. */
  readonly cosigners: readonly HostPort[];
}

export const retiredPath = (shard: string): string => `${shard}.migrated`;

export const ownAddress = ({ id, cosigners }: Cluster): HostPort => cosigners[id - 1] as HostPort;

/** Horcrux listens on every address, and the one that its peers dial may be a router's. */
export function listenAddress(cluster: Cluster): HostPort {
  const { host, port } = ownAddress(cluster);
  return { host: isLoopback(host) ? host : host.includes(":") ? "::" : "0.0.0.0", port };
}

/** A cosigner that its leader passes over writes no state, so only its port shows that it runs. */
export async function signsOfLife(cluster: Cluster): Promise<Doubt[]> {
  const address = listenAddress(cluster);
  const server = createServer().listen(address);
  const fault = await once(server, "listening").then(() => undefined, codeOf);
  await new Promise((resolve) => server.close(resolve));
  if (fault !== "EADDRINUSE") return [];
  const evidence = `this Horcrux cosigner seems to be running: its port, ${formatHostPort(address)}, is in use`;
  return [{ evidence, advice: "Stop it, disable its service, and run this again." }];
}

/**
 * A shard that both Horcrux and Pawl could load would count twice, each time with a state of its own. So Horcrux loses
 * it before Pawl gets it, and a crash in between leaves it with neither.
 */
export async function withShardsRetired(
  shards: readonly string[],
  asker: Asker,
  makeHome: () => Promise<void>,
): Promise<void> {
  const retired: string[] = [];
  for (const shard of shards) {
    try {
      renameSync(shard, retiredPath(shard));
      retired.push(shard);
      syncPath(dirname(shard));
    } catch (error) {
      warn(asker, `Horcrux can still load ${shard}: ${messageOf(error)}. Remove it before you start Pawl.`);
    }
  }
  try {
    await makeHome();
  } catch (error) {
    for (const shard of retired) renameSync(retiredPath(shard), shard);
    throw error;
  }
}
