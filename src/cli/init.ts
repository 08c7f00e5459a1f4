import { join } from "node:path";
import { type Command, Option } from "commander";
import { UsageError } from "../common/errors.js";
import { formatHostPort, type HostPort, type NodeAddress, rpcUrl } from "../config/address.js";
import type { KeyConfig } from "../config/config.js";
import { hostsFor } from "../home/create.js";
import { checkHistory, hasHistory, IDENTITY_FILE, type InitChoices, initHome } from "../home/init.js";
import type { KeyChoices, Prompts } from "../home/init-key.js";
import type { Identified } from "../home/ledger.js";
import { loadIdentity } from "../keys/identity.js";
import { ALGORITHMS } from "../keys/key.js";
import { PROTOCOL_NAMES } from "../protocols/table.js";
import { DIALECTS } from "../protocols/tendermint/rules.js";
import { listenArgument, many, nodeArgument } from "./addresses.js";
import { homeOf, note, print, verb } from "./command.js";
import { bridgeLines, gethLines, gethOptions } from "./init-geth.js";
import { keyLines } from "./key-lines.js";
import { backupNote, type TokenKeyOptions, tokenKeyOf, tokenKeyOptions } from "./keys-home.js";
import { askerOf, type FloorOptions, floorOptions } from "./ledgers.js";
import { askSecret, newPassphrase, type PassphraseOptions, passphraseOptions } from "./secret.js";

export interface Options extends FloorOptions, PassphraseOptions, TokenKeyOptions, InitChoices {}

export const DEFAULT_GRPC: HostPort = { host: "127.0.0.1", port: 26659 };

export function define(command: Command): void {
  verb(
    command,
    'Make a home that "pawl start" runs as it is: config, key, sign state and certificates. Nothing is overwritten.',
    "pawl init --chain test-1 --node tcp://127.0.0.1:26659",
    "pawl init --chain hub-4 --key priv_validator_key.json --state priv_validator_state.json --grpc 10.0.0.2:26659",
    "pawl init --chain hub-4 --module /path/to/yubihsm_pkcs11.so --token YubiHSM --id 0001 --state state.json",
    "pawl init --protocol ethereum --chain 1337 --listen unix:///run/pawl/geth.ipc --allow seal,transaction",
  );
  validatorOptions(command, "main").action(init);
}

/** The options that "validator add" has too. */
export function validatorOptions(command: Command, defaultLabel: string): Command {
  command
    .requiredOption("--chain <id>", "the chain ID (also as --chain-id)")
    .addOption(new Option("--protocol <name>", "the network's protocol (default: tendermint)").choices(PROTOCOL_NAMES))
    .option("--key <file>", "take this key (default: generate one)")
    .option("--source-passphrase-file <file>", "the passphrase of --key (default: that of --passphrase-file, or ask)")
    .addOption(
      new Option("--state <file>", "the key's sign state, taken after its old signer was stopped").conflicts([
        "fresh",
        "height",
        "fromChain",
      ]),
    )
    .addOption(new Option("--fresh", "the key has never signed on this chain").conflicts(["height", "fromChain"]))
    .addOption(
      new Option("--algorithm <name>", "the key's type (default: ed25519, or the protocol's only one)").choices(
        ALGORITHMS,
      ),
    )
    .addOption(new Option("--dialect <name>", "only for forks that sign other bytes").choices(DIALECTS))
    .option("--node <url>", "a node to dial: tcp://, unix:// or noise://; may be repeated", many(nodeArgument))
    .option(
      "--grpc <host:port>",
      "serve gRPC here (default without --node or --listen: 127.0.0.1:26659)",
      listenArgument,
    )
    .option("--rpc <url>", "a node's RPC, for the chain watch; may be repeated", many(rpcUrl))
    .option("--metrics <host:port>", "serve Prometheus metrics here", listenArgument);
  gethOptions(command);
  floorOptions(command, "for a key whose state is lost: never sign at this height or below");
  tokenKeyOptions(command, `the key's label on the token (default without --id: ${defaultLabel})`);
  return passphraseOptions(command);
}

export const promptsOf = (options: Options): Prompts => ({
  ...askerOf(options),
  ask: askSecret,
  newPassphrase: () => newPassphrase(options),
});

async function init(options: Options): Promise<void> {
  const choices = { ...options, ...keyChoices(options, "main") };
  checkHistory(choices);
  const home = homeOf(options);
  const grpc = options.grpc ?? (options.node || options.listen ? undefined : DEFAULT_GRPC);
  const made = await initHome(home, { ...choices, grpc }, promptsOf(options));

  print(`Made ${home} for chain ${options.chain}. Last position: ${made.protocol.format(made.floor.position)}.\n`);
  await printSetup(made, grpc, home);
  print(`\nThen run: pawl start${options.home ? ` --home ${home}` : ""}`);
  note(keyAdvice(choices, made.validator.key));
}

/** The public key, and what the node needs in order to reach the validator. */
export async function printSetup(made: Identified, grpc: HostPort | undefined, home: string): Promise<void> {
  print((await keyLines(made)).join("\n"));
  for (const node of made.validator.nodes) print(await socketLines(node, home));
  if (grpc) print(grpcLines(made, grpc, home));
  if (made.validator.protocol === "ethereum") print(gethLines(made));
}

/** Whoever says what a key has signed means one that exists, so a mistyped label never makes a new key. */
export function keyChoices(options: Options, label: string): Pick<KeyChoices, "onToken" | "existsOnToken"> {
  const onToken = tokenKeyOf(label, options);
  const existsOnToken = onToken && options.key === undefined && hasHistory(options);
  if (options.extractable && (!onToken || existsOnToken)) {
    throw new UsageError("--extractable is for a key that Pawl puts on a token", "Leave it out.");
  }
  if (onToken && (options.plaintext || (options.passphraseFile !== undefined && options.key === undefined))) {
    throw new UsageError("a key on a token has no passphrase", "Leave out --passphrase-file and --plaintext.");
  }
  return { onToken, existsOnToken };
}

export function keyAdvice({ key, existsOnToken, extractable }: KeyChoices, kept: KeyConfig): string {
  if (key) return `Keep the old signer stopped. Move ${key} to an offline backup, so that nothing else signs with it.`;
  if (existsOnToken) return "Keep any old signer stopped, and take its PIN away. While it has the PIN, it can sign.";
  return kept.kind === "file" ? `Back up ${kept.file}: it is the only copy of the key.` : backupNote(extractable);
}

async function socketLines(node: NodeAddress, home: string): Promise<string> {
  const laddr =
    node.scheme === "noise"
      ? `noise://${await loadIdentity(join(home, IDENTITY_FILE)).peerId()}@${formatHostPort(node)}`
      : node.url;
  return `\nIn the config.toml of the node at ${node.url}:\n\npriv_validator_laddr = "${laddr}"`;
}

function grpcLines({ validator }: Identified, { host, port }: HostPort, home: string): string {
  const address = formatHostPort({ host: hostsFor(host)[0] ?? host, port });
  const file = (name: string): string => JSON.stringify(join(home, "tls", name));
  if (!validator.clients.includes("client")) {
    return `\nIts clients call ${address}. "pawl cert issue NAME --out DIR" makes the files that each of them needs.`;
  }
  if (validator.protocol === "ethereum") return bridgeLines(address, home);
  if (validator.protocol !== "tendermint") {
    return `
The node needs the address ${address}, the chain ID, and ca.crt, client.crt and client.key from ${join(home, "tls")}.
docs/${validator.protocol}.md shows where they go.`;
  }
  return `
In the config.toml of a Tendermint 0.35 or Sei node:

[priv-validator]
laddr = "grpc://${address}"
client-certificate-file = ${file("client.crt")}
client-key-file = ${file("client.key")}
root-ca-file = ${file("ca.crt")}

For any other node, set priv_validator_laddr = "unix:///NODE_HOME/pawl.sock" and run beside it:

pawl bridge --node unix:///NODE_HOME/pawl.sock --signer ${address} --tls ${join(home, "tls")}`;
}
