import { join } from "node:path";
import { type Command, InvalidArgumentError, Option } from "commander";
import { explain, UsageError } from "../common/errors.js";
import { createLog, type Log } from "../common/log.js";
import { formatHostPort, type HostPort, isLoopback, type NodeAddress, type UnixAddress } from "../config/address.js";
import { loadIdentity } from "../keys/identity.js";
import { readTlsMaterial, type TlsMaterial } from "../tls/files.js";
import { Bridge } from "../transport/bridge.js";
import { throwawayIdentity } from "../transport/socket/channel.js";
import { Link, TCP_WARNING } from "../transport/socket/link.js";
import { hostPortArgument, listenArgument, many, nodeArgument, unixArgument } from "./addresses.js";
import { verb } from "./command.js";
import { runService, type Service } from "./service.js";

interface Options {
  readonly node?: NodeAddress;
  readonly listen?: UnixAddress;
  readonly chain?: string;
  readonly signer: HostPort[];
  readonly tls: string;
  readonly identity?: string;
  readonly failoverMs: number;
  readonly metrics?: HostPort;
}

export function define(command: Command): void {
  verb(
    command,
    "Run beside a stock node, and forward its requests to a signer over mutual TLS. It holds no validator key " +
      "and no state, and needs no home. Several signers must share one etcd store. SIGHUP reloads the certificates.",
    "pawl bridge --node unix:///home/node/pawl.sock --signer 10.0.0.2:26659 --tls ./tls",
    "pawl bridge --node tcp://127.0.0.1:26659 --signer 10.0.0.2:26659 --signer 10.0.0.3:26659 --tls ./tls",
    "pawl bridge --listen unix:///run/pawl/geth.ipc --signer 10.0.0.2:26659 --tls ./tls",
  )
    .option("--node <url>", "the node's priv_validator_laddr", nodeArgument)
    .addOption(
      new Option("--listen <url>", "for geth, instead of --node: the socket to make for its --signer")
        .argParser(unixArgument)
        .conflicts(["node", "identity"]),
    )
    .addOption(
      new Option("--chain <id>", "with --listen: the chain, if the certificate has several validators").conflicts(
        "node",
      ),
    )
    .requiredOption("--signer <host:port...>", "the signers, in order of preference", many(hostPortArgument))
    .requiredOption("--tls <dir>", "the folder with ca.crt, client.crt and client.key")
    .option("--identity <file>", "the bridge's identity key; only noise:// needs one")
    .option("--failover-ms <ms>", "ask the next signer too when one takes this long", parseFailover, 250)
    .option("--metrics <host:port>", "serve /metrics, /healthz and /readyz here", listenArgument)
    .action(bridge);
}

function parseFailover(text: string): number {
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= 3_000) return Number(text);
  throw new InvalidArgumentError("Give a whole number from 1 to 3000.");
}

async function bridge(options: Options): Promise<void> {
  const { node, listen, signer, tls, identity, failoverMs } = options;
  const address = node ?? listen;
  if (!address) {
    throw new UsageError(
      "the bridge needs --node or --listen",
      "Give --node for a Tendermint node, or --listen for geth.",
    );
  }
  if (address.scheme === "noise" && !identity) {
    throw new UsageError("noise:// needs --identity FILE", 'Make one with "pawl keys generate --identity FILE".');
  }
  const log = createLog("info");
  const signers = [...new Set(signer.map(formatHostPort))];
  const readTls = (): TlsMaterial =>
    readTlsMaterial({ ca: join(tls, "ca.crt"), cert: join(tls, "client.crt"), key: join(tls, "client.key") });

  await runService(async (): Promise<Service> => {
    const relay = new Bridge(signers, readTls(), failoverMs, log);
    const link = listen
      ? await (await import("../transport/jsonrpc/bridge.js")).listenForGeth(listen, relay, options.chain ?? "", log)
      : dialNode(address, identity, relay, log);
    const facts = () => ({ ...relay.status(), nodeConnected: link instanceof Link ? link.connected : undefined });
    const stopMetrics =
      options.metrics && (await (await import("../ops/bridge-metrics.js")).serveBridgeMetrics(options.metrics, facts));
    log.info({ node: address.url, signers }, "ready");
    return {
      async reload() {
        try {
          relay.useTls(readTls());
          log.info("reloaded");
        } catch (error) {
          log.error({ reason: explain(error) }, "reload refused; the old certificates stay in force");
        }
      },
      async stop() {
        stopMetrics?.();
        await link.close();
        relay.close();
      },
    };
  }, log);
}

function dialNode(node: NodeAddress, identity: string | undefined, relay: Bridge, log: Log): Link {
  const ours = identity ? loadIdentity(identity) : throwawayIdentity();
  if (node.scheme === "tcp" && !isLoopback(node.host)) log.warn(TCP_WARNING);
  return new Link(node, ours, (request, body) => relay.respond(request, body), log);
}
