// Unmodified geth nodes that can reach nothing but loopback, and a client for JSON-RPC on a Unix socket.
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { onTestFinished } from "vitest";
import { gethBinary } from "./go.mjs";
import { Home, pawl } from "./pawl.js";
import { launch, run, tempDir, until } from "./process.js";

export const VECTORS = JSON.parse(readFileSync(new URL("../vectors/ethereum.json", import.meta.url), "utf8"));
export const ALL_KINDS = ["seal", "transaction", "message"];
export const stepNamed = (wanted: string) => VECTORS.sequence.find(({ name }) => name === wanted);

/** A lasting connection. `next` gives the next reply, or undefined once the connection has ended. */
export async function rpcClient(path: string) {
  const socket = connect(path);
  onTestFinished(() => void socket.destroy());
  await once(socket, "connect");
  const lines = createInterface({ input: socket })[Symbol.asyncIterator]();
  const next = async () => {
    const { value } = await lines.next();
    return value && JSON.parse(value);
  };
  const send = (request) => {
    socket.write(`${typeof request === "string" ? request : JSON.stringify(request)}\n`);
    return next();
  };
  const call = async (method: string, ...params) => {
    const { result, error } = await send({ jsonrpc: "2.0", id: 1, method, params });
    if (error) throw new Error(error.message);
    return result;
  };
  return { socket, next, send, call };
}

/** "pawl init" for Ethereum. With `key` it takes the key of the vectors. */
export async function ethereumHome({ allow = ALL_KINDS, key = false, listen = true, args = [] } = {}) {
  const dir = tempDir();
  const [home, socket, keyFile] = [new Home(join(dir, "home")), join(dir, "pawl.ipc"), join(dir, "key")];
  writeFileSync(keyFile, VECTORS.secret_key, { mode: 0o600 });
  const { code, stdout, stderr } = await pawl([
    ...["init", "--home", home.dir, "--protocol", "ethereum", "--chain", VECTORS.chain_id, "--plaintext"],
    ...(listen ? ["--listen", `unix://${socket}`] : []),
    ...(allow.length > 0 ? ["--allow", allow.join()] : []),
    ...(key ? ["--key", keyFile] : []),
    ...args,
  ]);
  if (code !== 0) throw new Error(stderr);
  return Object.assign(home, { socket, keyFile, printed: stdout, address: /0x[0-9a-f]{40}/i.exec(stdout)[0] });
}

const FORKS = "homestead eip150 eip155 eip158 byzantium constantinople petersburg istanbul berlin london".split(" ");

export function cliqueGenesis(addresses: string[]) {
  const signers = addresses.map((address) => address.slice(2).toLowerCase()).sort();
  const forks = Object.fromEntries(FORKS.map((fork) => [`${fork}Block`, 0]));
  return {
    // A short epoch, so that checkpoints are sealed too.
    config: { chainId: Number(VECTORS.chain_id), ...forks, clique: { period: 1, epoch: 4 } },
    difficulty: "1",
    gasLimit: "30000000",
    extraData: `0x${"00".repeat(32)}${signers.join("")}${"00".repeat(65)}`,
    alloc: Object.fromEntries(signers.map((address) => [address, { balance: `${10n ** 21n}` }])),
  };
}

/** geth's --port would listen on every interface. */
const ON_LOOPBACK = `[Node.P2P]
ListenAddr = "127.0.0.1:0"
NoDiscovery = true
BootstrapNodes = []
BootstrapNodesV5 = []
`;

/** A node that seals as `address`, through the signer at `socket`. */
export async function startGeth(genesis, { socket, address }) {
  const [geth, dir] = [await gethBinary(), tempDir()];
  writeFileSync(join(dir, "genesis.json"), JSON.stringify(genesis));
  writeFileSync(join(dir, "geth.toml"), ON_LOOPBACK);
  const made = await run(geth, ["--datadir", dir, "init", join(dir, "genesis.json")]);
  if (made.code !== 0) throw new Error(made.stderr);
  const running = launch(geth, [
    ...["--config", join(dir, "geth.toml"), "--datadir", dir, "--networkid", VECTORS.chain_id, "--syncmode", "full"],
    ...["--nodiscover", "--nat", "none", "--bootnodes", "", "--discovery.dns", "", "--netrestrict", "127.0.0.0/8"],
    ...["--authrpc.addr", "127.0.0.1", "--authrpc.port", "0", "--cache", "16", "--rpc.enabledeprecatedpersonal"],
    // With room for more peers, geth waits ten seconds for them before it syncs.
    ...["--maxpeers", "2"],
    ...["--signer", socket, "--mine", "--miner.etherbase", address],
  ]);
  const client = await until("geth to listen", () => running.ended || rpcClient(join(dir, "geth.ipc")));
  if (running.ended) throw new Error(running.stderr);
  return { call: client.call, address, running };
}
