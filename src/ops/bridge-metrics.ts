// The bridge's /metrics, /healthz and /readyz, over plain HTTP.
import { createServer } from "node:http";
import { VERSION } from "../common/version.js";
import type { HostPort } from "../config/address.js";
import { listen } from "../net/listen.js";
import type { BridgeStatus } from "../transport/bridge.js";
import { CONTENT_TYPE, heading, label, line } from "./exposition.js";

interface Facts extends BridgeStatus {
  /** Absent for geth, which calls only when it needs a signature. */
  readonly nodeConnected?: boolean;
}

const MAX_CONNECTIONS = 16;
const TIMEOUT_MS = 10_000;

/** Gives the way to stop. */
export async function serveBridgeMetrics(address: HostPort, facts: () => Facts): Promise<() => void> {
  const server = createServer(({ url }, response) => {
    const [code, body, type = "text/plain; charset=utf-8"] = page(url?.split("?")[0], facts());
    response.writeHead(code, { "content-type": type }).end(body);
  }).setTimeout(TIMEOUT_MS);
  server.maxConnections = MAX_CONNECTIONS;
  // Thousands of pipelined requests fit in one packet, and would hold up the node's.
  server.maxRequestsPerSocket = 1;
  server.on("dropRequest", ({ socket }) => socket.destroy());
  await listen(server, address, "--metrics");
  return () => server.close().closeAllConnections();
}

function page(path: string | undefined, facts: Facts): [code: number, body: string, type?: string] {
  if (path === "/healthz") return [200, "ok\n"];
  if (path === "/metrics") return [200, metrics(facts), CONTENT_TYPE];
  if (path !== "/readyz") return [404, "Try /metrics, /healthz or /readyz.\n"];
  const obstacles = [
    facts.nodeConnected === false && "the node is not connected\n",
    !facts.signers.some(({ connected }) => connected) && "no signer is connected\n",
    facts.failure && `${facts.failure}\n`,
  ].filter(Boolean);
  return obstacles.length === 0 ? [200, "ready\n"] : [503, obstacles.join("")];
}

function metrics({ nodeConnected, signers, requests }: Facts): string {
  const family = (name: string, help: string, samples: [labels: string, value: number | boolean][]): string =>
    heading(name, help, name.endsWith("_total") ? "counter" : "gauge") +
    samples.map(([labels, value]) => line(name, labels, Number(value))).join("");
  return [
    family("pawl_build_info", "Always 1.", [[label("version", VERSION), 1]]),
    family(
      "pawl_bridge_node_connected",
      "1 if the node is connected.",
      nodeConnected === undefined ? [] : [["", nodeConnected]],
    ),
    family(
      "pawl_bridge_signer_connected",
      "1 if a signer is connected.",
      signers.map(({ address, connected }) => [label("signer", address), connected]),
    ),
    family(
      "pawl_bridge_signer_in_use",
      "1 for the signer that answered last.",
      signers.map(({ address, inUse }) => [label("signer", address), inUse]),
    ),
    family(
      "pawl_bridge_requests_total",
      "Forwarded requests, by outcome.",
      Object.entries(requests).map(([outcome, count]) => [label("outcome", outcome), count]),
    ),
  ].join("\n");
}
