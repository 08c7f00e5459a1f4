// The nodes. A node's signer port is never dialled: the node could take the caller for its signer.
import { lookup } from "node:dns/promises";
import { accessSync, constants, existsSync, readFileSync } from "node:fs";
import { isLoopback, type NodeAddress } from "../../config/address.js";
import type { ValidatorConfig } from "../../config/config.js";
import type { ValidatorStatus } from "../status.js";
import { attempt, type Finding, fail, ok, warn } from "./finding.js";

/** `live` is the running daemon's account of this validator, if there is one. */
export async function checkNodes(
  { name, nodes, listen, clients, cluster }: ValidatorConfig,
  live: ValidatorStatus | undefined,
): Promise<Finding[]> {
  if (listen) return (await import("./geth-socket.js")).checkGethSocket(listen, live);
  if (nodes.length + clients.length === 0) {
    if (cluster) return [ok(`nodes of ${name}`, "none: it signs what the other cosigners bring")];
    return [
      fail(`nodes of ${name}`, "no node can reach this validator", "Give it nodes, clients or listen in the config."),
    ];
  }
  const findings: Finding[] = [];
  for (const node of nodes) {
    const check = `node ${node.url}`;
    const fix = "Start the node, with its priv_validator_laddr on this address.";
    const link = live?.nodes.find(({ url }) => url === node.url);
    const other = live?.threshold?.peers.find(({ has_node }) => has_node);
    if (other && !link?.connected) findings.push(ok(check, `not connected, while cosigner ${other.id} has a node`));
    else if (link)
      findings.push(
        link.connected ? ok(check, "connected") : fail(check, `not connected: ${link.reason ?? "no request yet"}`, fix),
      );
    else
      findings.push(
        ...(await attempt(check, "Correct the address, or let the signer's user reach it.", async () => [
          await lookAt(node, check, fix),
        ])),
      );
    if (node.scheme === "tcp" && !isLoopback(node.host)) {
      findings.push(
        warn(check, "tcp:// authenticates nobody", 'Keep it on a private link, or use noise:// or "pawl bridge".'),
      );
    }
  }
  return findings;
}

async function lookAt(node: NodeAddress, check: string, fix: string): Promise<Finding> {
  const [listening, silent] = [
    ok(check, "something listens there (not dialled)"),
    warn(check, "nothing listens there", fix),
  ];
  if (node.scheme === "unix") {
    if (!existsSync(node.path)) return silent;
    accessSync(node.path, constants.W_OK);
    return listening;
  }
  const { address } = await lookup(node.host);
  const tables = ["/proc/net/tcp", "/proc/net/tcp6"].filter(existsSync);
  if (!isLoopback(address) || tables.length === 0)
    return ok(check, `is ${address}; not dialled, so start the signer to test it`);
  const listener = new RegExp(`:${node.port.toString(16).padStart(4, "0")} 0+:0000 0A `, "i");
  return tables.some((table) => listener.test(readFileSync(table, "latin1"))) ? listening : silent;
}
