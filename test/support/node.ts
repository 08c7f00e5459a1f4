import { createHash } from "node:crypto";
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parse, stringify } from "smol-toml";
import { nodeBinary } from "./go.mjs";
import { freePort, launch, run, tempDir, until } from "./process.js";

type PubKey = { type: string; value: string };
type TlsFiles = { ca: string; cert: string; key: string };
/** Values for config.toml by dotted name, spelt with underscores for every version. */
type Settings = Record<string, string | number | boolean>;

export interface ValidatorOptions {
  /** With `address`, the key to list in genesis. By default it is the one in the node's key file. */
  pubKey?: PubKey;
  address?: string;
  /** 10 by default. With 0 the node only follows the chain. */
  power?: number;
  /** Where the node meets its signer. Without it the node signs with its key file. */
  laddr?: string;
  tls?: TlsFiles;
  /** Files to copy over those that the node's `init` made. */
  keyFile?: string;
  stateFile?: string;
}

export interface NetworkOptions {
  version: "0.34" | "0.35" | "0.37" | "0.38" | "0.40" | "1.0" | "sei";
  chainId: string;
  /** One node each. A key given twice is listed once in genesis. */
  validators: ValidatorOptions[];
  /** From height 1. The built-in application's extensions are always empty, and need a signature all the same. */
  extensions?: boolean;
  timeoutCommitMs?: number;
  /**
   * Over gRPC, consensus.timeout_propose, timeout_prevote and timeout_precommit are also the deadlines of the calls.
   * A lone validator that misses one vote never votes again, so raise all three above any outage of the signer.
   * Sei has consensus.unsafe_propose_timeout_override and unsafe_vote_timeout_override in their place.
   */
  config?: Settings;
}

/** A validator's entry in a commit. */
export const Flag = { absent: 1, commit: 2, nil: 3 };

const KEY_TYPES = {
  "tendermint/PubKeyEd25519": "ed25519",
  "tendermint/PubKeySecp256k1": "secp256k1",
  "tendermint/PubKeySecp256k1eth": "secp256k1eth",
  "cometbft/PubKeyBls12_381": "bls12_381",
  "cometbft/PubKeyMlDsa65": "ml_dsa_65",
};

const readJson = (file: string) => JSON.parse(readFileSync(file, "utf8"));

/** An unmodified node, running the built-in kvstore application. */
export class ChainNode {
  readonly home = tempDir();
  readonly keyFile = join(this.home, "config/priv_validator_key.json");
  readonly stateFile = join(this.home, "data/priv_validator_state.json");
  readonly genesisFile = join(this.home, "config/genesis.json");
  binary: string;
  rpcUrl: string;
  /** How other nodes reach this one: ID@host:port. */
  peerAddress: string;
  pubKey: PubKey;
  /** Upper-case hex. */
  address: string;
  readonly #runs: ReturnType<typeof launch>[] = [];

  constructor(readonly version: string) {}

  /** Sei has the commands and the config of Tendermint 0.35. */
  get #isLike035() {
    return this.version === "0.35" || this.version === "sei";
  }

  async init({ pubKey, address, laddr, tls, keyFile, stateFile }: ValidatorOptions) {
    this.binary = await nodeBinary(this.version);
    await this.#command("init", ...(this.#isLike035 ? ["validator"] : []));
    if (keyFile) copyFileSync(keyFile, this.keyFile);
    if (stateFile) copyFileSync(stateFile, this.stateFile);
    const localKey = readJson(this.keyFile);
    this.pubKey = pubKey ?? localKey.pub_key;
    this.address = (pubKey ? address : localKey.address).toUpperCase();

    const [rpc, p2p] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
    const identity = Buffer.from(readJson(join(this.home, "config/node_key.json")).priv_key.value, "base64");
    this.peerAddress = `${createHash("sha256").update(identity.subarray(32)).digest("hex").slice(0, 40)}@${p2p}`;
    this.rpcUrl = `http://${rpc}`;
    this.configure({ proxy_app: "kvstore", "rpc.laddr": `tcp://${rpc}`, "p2p.laddr": `tcp://${p2p}` });
    this.setSigner(laddr, tls);
  }

  async #command(...args: string[]) {
    const { code, stdout, stderr } = await run(this.binary, [...args, "--home", this.home]);
    if (code !== 0) throw new Error(`${args.join(" ")} failed on ${this.version}: ${stdout}${stderr}`);
    return stdout.trim();
  }

  /** Takes effect at the next start. A node ignores a key that it does not know, so that is an error here. */
  configure(settings: Settings) {
    const file = join(this.home, "config/config.toml");
    const config = parse(readFileSync(file, "utf8"));
    for (const [name, value] of Object.entries(settings)) {
      const path = (this.#isLike035 ? name.replaceAll("_", "-") : name).split(".");
      const key = path.pop();
      const table = path.reduce((parent, child) => parent?.[child], config);
      if (table?.[key] === undefined) throw new Error(`The config.toml of ${this.version} has no ${name}`);
      table[key] = value;
    }
    writeFileSync(file, stringify(config));
  }

  /** Takes effect at the next start. With no address the node goes back to its key file. */
  setSigner(laddr = "", tls?: TlsFiles) {
    this.configure({ [this.#isLike035 ? "priv_validator.laddr" : "priv_validator_laddr"]: laddr });
    if (!tls) return;
    this.configure({
      "priv_validator.root_ca_file": tls.ca,
      "priv_validator.client_certificate_file": tls.cert,
      "priv_validator.client_key_file": tls.key,
    });
  }

  /** The libp2p ID that a noise:// signer pins. Only 0.40 has one. */
  peerId() {
    return this.#command("show-node-id", "--libp2p");
  }

  /** Returns at once. A node that listens for a signer exits unless one arrives within 3 s. */
  start() {
    if (this.running) throw new Error("The node is already running");
    this.#runs.push(launch(this.binary, ["start", "--home", this.home]));
  }

  stop(signal = "SIGTERM") {
    return this.#runs.at(-1)?.stop(signal);
  }

  get running() {
    return this.#runs.at(-1)?.ended === false;
  }

  /** The exit code or signal of the latest start. */
  get exited() {
    return this.#runs.at(-1)?.exited;
  }

  /** The log of every start so far. */
  get output() {
    return this.#runs.map(({ stdout, stderr }) => stdout + stderr).join("");
  }

  async rpc(path: string) {
    const response = await fetch(new URL(path, this.rpcUrl), { signal: AbortSignal.timeout(10_000) });
    const json = await response.json();
    // Sei leaves out the JSON-RPC wrapper.
    const { result, error } = "jsonrpc" in json ? json : "code" in json ? { error: json } : { result: json };
    if (error) throw new Error(`${path}: ${error.data ?? error.message}`);
    return result;
  }

  async height() {
    return Number((await this.rpc("/status")).sync_info.latest_block_height);
  }

  /** Like `until`, but gives up as soon as the node has exited. */
  async #whileRunning(what: string, check, timeoutMs?: number) {
    const result = await until(what, () => !this.running || check(), timeoutMs);
    if (!this.running)
      throw new Error(`The node is not running, while waiting for ${what}:\n${this.output.slice(-1000)}`);
    return result;
  }

  /** Gives the height reached, which may be greater. */
  async waitForHeight(height: number, timeoutMs?: number) {
    await this.#whileRunning(`height ${height}`, async () => (await this.height()) >= height, timeoutMs);
    return this.height();
  }

  async waitForBlocks(count: number, timeoutMs?: number) {
    return this.waitForHeight((await this.waitForHeight(0, timeoutMs)) + count, timeoutMs);
  }

  /** The address's `Flag` at a height. Waits for the next block, which makes that commit canonical. */
  async signedAt(height: number, address = this.address) {
    await this.waitForHeight(height + 1);
    const { signatures } = (await this.rpc(`/commit?height=${height}`)).signed_header.commit;
    return signatures.find((entry) => entry.validator_address === address.toUpperCase())?.block_id_flag ?? Flag.absent;
  }
}

/** Waits for a new block on `witness` that has the precommit of `validator`. */
export async function signsAgain(witness: ChainNode, { address }: ChainNode) {
  let height = (await witness.waitForHeight(1)) + 1;
  await until("its precommit in a block", async () => (await witness.signedAt(++height, address)) === Flag.commit);
}

function genesisFor(nodes: ChainNode[], { version, chainId, validators, extensions }: NetworkOptions) {
  const genesis = readJson(nodes[0].genesisFile);
  const listed = nodes
    .map(({ address, pubKey }, index) => ({ address, pub_key: pubKey, power: String(validators[index].power ?? 10) }))
    .filter(({ power }) => power !== "0");
  genesis.chain_id = chainId;
  genesis.validators = [...new Map(listed.map((entry) => [entry.address, entry])).values()];
  const params = genesis.consensus_params;
  params.validator.pub_key_types = [...new Set(listed.map((entry) => KEY_TYPES[entry.pub_key.type]))];
  if (extensions) {
    const section = params.feature ?? params.abci;
    if (!section) throw new Error(`${version} has no vote extensions`);
    section.vote_extensions_enable_height = "1";
  }
  return JSON.stringify(genesis);
}

/** Sets up a private chain on loopback, not yet started. Call it inside a test, whose end removes it. */
export async function createNetwork(options: NetworkOptions) {
  const nodes: ChainNode[] = [];
  for (const validator of options.validators) {
    const node = new ChainNode(options.version);
    await node.init(validator);
    nodes.push(node);
  }
  const genesis = genesisFor(nodes, options);
  const commitTimeout = `${options.timeoutCommitMs ?? 100}ms`;
  for (const node of nodes) {
    writeFileSync(node.genesisFile, genesis);
    const peers = nodes.filter((other) => other !== node).map((other) => other.peerAddress);
    node.configure({
      "p2p.persistent_peers": peers.join(","),
      "p2p.pex": false,
      "p2p.allow_duplicate_ip": true,
      "p2p.flush_throttle_timeout": "10ms",
      "consensus.peer_gossip_sleep_duration": "20ms",
      ...(options.version === "sei"
        ? { "consensus.unsafe_commit_timeout_override": commitTimeout }
        : {
            "p2p.addr_book_strict": false,
            "consensus.timeout_propose": "1s",
            "consensus.timeout_commit": commitTimeout,
          }),
      ...options.config,
    });
  }
  return nodes;
}
