import { existsSync } from "node:fs";
import { isAbsolute, join, resolve } from "node:path";
import { type Command, InvalidArgumentError } from "commander";
import { PawlError } from "../common/errors.js";
import { expandTilde } from "../common/tilde.js";
import { checkHomeAccess } from "../config/access.js";
import { formatHostPort, type HostPort, rpcUrl } from "../config/address.js";
import { configPath, loadConfig } from "../config/load.js";
import { lastingPath } from "../home/create.js";
import { type Cluster, retiredPath } from "../home/migrate/cosigner.js";
import { keyReacher } from "../home/migrate/held-keys.js";
import { migrateInto } from "../home/migrate/into-home.js";
import { migrateHome } from "../home/migrate/migrate.js";
import { type Choices, type Named, type Plan, planMigration, type Validator } from "../home/migrate/plan.js";
import { loadIdentity } from "../keys/identity.js";
import { needsTyping } from "../keys/open.js";
import { describePublicKey } from "../keys/public-key.js";
import { formatPosition } from "../protocols/tendermint/messages.js";
import { DIALECTS, type Dialect } from "../protocols/tendermint/rules.js";
import { listenArgument, many, nodeArgument } from "./addresses.js";
import { type CommonOptions, collect, homeOf, jsonOption, note, print, printJson, table, verb } from "./command.js";
import { forceOption } from "./ledgers.js";
import { askSecret, newPassphrase, type PassphraseOptions, passphraseOptions, RELOAD_CANNOT_ASK } from "./secret.js";

interface Options extends CommonOptions, PassphraseOptions {
  readonly chain?: string[];
  readonly node?: Choices["nodes"];
  readonly grpc?: HostPort;
  readonly rpc?: Choices["rpcs"];
  readonly dialect?: Choices["dialects"];
  readonly metrics?: HostPort;
  readonly workdir?: string;
  readonly mapPath?: Choices["pathMaps"];
  readonly module?: string;
  readonly pinFile?: string;
  readonly force?: boolean;
  readonly dryRun?: boolean;
}

export function define(command: Command): void {
  verb(
    command,
    "Take over from a node's home, a tmkms.toml, a kms.yaml or Horcrux's homes. Stop the old signer first. " +
      "It makes a home, or adds to the one that is there, so that chains can move one at a time.",
    "pawl migrate ~/.gaia --dry-run",
    "pawl migrate /etc/tmkms/tmkms.toml --passphrase-file passphrase",
    "pawl migrate cosigner-1 cosigner-2 cosigner-3 --node hub-4=tcp://10.0.0.1:26659",
    "pawl migrate ~/.horcrux",
    "pawl migrate /srv/tmkms/tmkms.toml --chain osmosis-1 --map-path /root/tmkms=/srv/tmkms",
  )
    .argument(
      "<path...>",
      "the old signer's config or home; one Horcrux cosigner's makes a cosigner, and several make a whole key",
    )
    .option("--dry-run", "show what would be carried over; write nothing and ask nothing")
    .option("--chain <id>", "take only this chain, or give a node's chain ID; may be repeated", collect)
    .option("--node <[name=]url>", "dial this node instead of the source's; may be repeated", many(namedNode))
    .option("--grpc <host:port>", "serve gRPC here", listenArgument)
    .option("--rpc <[name=]url>", "an RPC for the chain watch (default: a node's own); may be repeated", many(namedRpc))
    .option(
      "--dialect <[name=]dialect>",
      `only for forks that sign other bytes: ${DIALECTS.join(", ")}`,
      many(namedDialect),
    )
    .option("--metrics <host:port>", "serve Prometheus metrics here", listenArgument)
    .option("--workdir <dir>", "where the old signer's relative paths start")
    .option(
      "--map-path <inside=outside>",
      "where a container's folder is on this machine; may be repeated",
      many(pathMap),
    )
    .addOption(forceOption())
    .option("--module <library>", "the PKCS#11 library of keys on a token (default: the config's, or Yubico's usual)")
    .option("--pin-file <file>", "read the token's PIN from this file (default: from the old config)")
    .addOption(jsonOption());
  passphraseOptions(command).action(migrate);
}

function namedUrl(text: string): Named<string> {
  const [, validator, value = text] = /^(?!\w+:\/\/)(.+?)=(\w+:\/\/.*)$/.exec(text) ?? [];
  return { validator, value };
}

function namedRpc(text: string): Named<string> {
  const { validator, value } = namedUrl(text);
  return { validator, value: rpcUrl(value) };
}

function pathMap(text: string): NonNullable<Choices["pathMaps"]>[number] {
  const [, inside = "", outside] = /^(.+?)=(.+)$/.exec(text) ?? [];
  if (outside && isAbsolute(inside)) return { inside: resolve(inside), outside: resolve(expandTilde(outside)) };
  throw new InvalidArgumentError("Write /FOLDER/IN/THE/CONTAINER=/FOLDER/ON/THIS/MACHINE.");
}

function namedNode(text: string): NonNullable<Choices["nodes"]>[number] {
  const { validator, value } = namedUrl(text);
  return { validator, node: nodeArgument(value) };
}

function namedDialect(text: string): Named<Dialect> {
  const [, validator, name = text] = /^(.+)=(.*)$/.exec(text) ?? [];
  const value = DIALECTS.find((dialect) => dialect === name);
  if (!value) throw new InvalidArgumentError(`The dialects are ${DIALECTS.join(", ")}.`);
  return { validator, value };
}

async function migrate(paths: string[], options: Options): Promise<void> {
  const { chain: chains, node: nodes, rpc: rpcs, dialect: dialects, grpc, metrics, workdir, dryRun = false } = options;
  const home = homeOf(options);
  checkHomeAccess(home, PawlError);
  const present = existsSync(configPath(home)) ? loadConfig(home) : undefined;
  const [module, pinFile] = [options.module, options.pinFile].map((path) => path && resolve(path));
  const held = {
    reach: keyReacher({ home, module, pinFile, ask: dryRun ? undefined : askSecret }),
    mustReach: (module ?? pinFile) !== undefined,
  };
  const plan = await planMigration(paths, {
    chains,
    nodes,
    rpcs,
    dialects,
    workdir,
    pathMaps: options.mapPath,
    present: present?.validators,
    grpc: grpc !== undefined,
    ...held,
  });
  const settings = { home, grpc, metrics, passphraseFile: lastingPath(options.passphraseFile, home), dryRun };
  const asker = { force: options.force, note, newPassphrase: () => newPassphrase(options) };
  const validators = await (present ? migrateInto(present, plan, settings, asker) : migrateHome(plan, settings, asker));
  const [done, rehearsed] = present ? ["Added to", "Would add to"] : ["Made", "Would make"];

  const summaries = await Promise.all(validators.map(summarise));
  if (options.json) {
    printJson({ home, dry_run: dryRun, validators: summaries, not_carried_over: plan.notCarriedOver });
  } else print(report(summaries, plan, dryRun ? `${rehearsed} ${home}. Nothing was written.` : `${done} ${home}.`));
  if (!dryRun) (options.json ? note : print)(await lastSteps(validators, home, present ? "reload" : "start"));
}

async function summarise({ name, chainId, tool, key, floor, stateFiles, nodes, rpc = [], stopHeight }: Validator) {
  const { algorithm, address, hex, base64 } = await describePublicKey(key.publicKey);
  return {
    validator: name,
    chain_id: chainId,
    source: tool,
    algorithm,
    address,
    hex,
    base64,
    position: formatPosition(floor.position),
    state_files: stateFiles,
    nodes: nodes.map(({ url }) => url),
    // Without the path, which may hold an access token.
    rpc: rpc.map((url) => new URL(url).origin),
    stop_height: stopHeight,
  };
}

function report(summaries: Awaited<ReturnType<typeof summarise>>[], { notCarriedOver }: Plan, title: string): string {
  const rows = (label: string, values: readonly string[]): string[][] =>
    values.map((value, index) => [index === 0 ? `  ${label}` : "", value]);
  const sections = summaries.map((summary) => {
    const facts = table([
      ["  Address", summary.address],
      ["  Public key (hex)", summary.hex],
      ["  Public key (base64)", summary.base64],
      ["  Last position", summary.position],
      ...rows("State read from", summary.state_files),
      ...rows("Nodes", summary.nodes),
      ...rows("Chain watch", summary.rpc.length > 0 ? summary.rpc : ["off; --rpc turns it on"]),
      ...rows("Stop height", summary.stop_height ? [`${summary.stop_height}`] : []),
    ]);
    return `${summary.validator} (${summary.algorithm}, from ${summary.source})\n${facts}`;
  });
  if (notCarriedOver.length > 0) sections.push(["Not carried over:", ...notCarriedOver].join("\n  - "));
  return [title, ...sections].join("\n\n");
}

async function lastSteps(validators: readonly Validator[], home: string, next: "start" | "reload"): Promise<string> {
  const settings: string[] = [];
  let isTyped = false;
  for (const { name, nodes, identity, key } of loadConfig(home).validators) {
    if (!validators.some((moved) => moved.name === name)) continue;
    isTyped ||= next === "reload" && (await needsTyping(key));
    for (const node of nodes) {
      const laddr =
        node.scheme === "noise" ? `noise://${await loadIdentity(identity).peerId()}@${formatHostPort(node)}` : node.url;
      settings.push(`     priv_validator_laddr = "${laddr}"  # ${name}`);
    }
  }
  const cluster = validators[0]?.cluster;
  if (cluster) return cosignerSteps(cluster, validators, home);
  const keyFiles = new Set(validators.flatMap(({ keyFiles }) => keyFiles.map((file) => `     ${file}`)));
  return [
    ...(isTyped ? [`\n${RELOAD_CANNOT_ASK}`] : []),
    `\nBefore you run "pawl ${next}":`,
    "  1. Check each address and last position (height/round/step) against the chain.",
    ...(settings.length > 0
      ? ["     Each node's config.toml must wait for its signer where Pawl dials:", ...settings]
      : []),
    "  2. Stop the old signer for good, and disable its service. If it has run since these files were read or",
    '     copied, run "pawl state import FILE" on each of its state files.',
    ...(keyFiles.size > 0
      ? ["  3. Remove the old key from every machine, keeping only an offline backup:", ...keyFiles]
      : []),
    ...(validators.some(({ key }) => "table" in key)
      ? [
          `  ${keyFiles.size > 0 ? 4 : 3}. Take the old signer's PIN or AWS credentials away. While it has them, it can sign.`,
        ]
      : []),
  ].join("\n");
}

const cosignerSteps = ({ id, cosigners }: Cluster, validators: readonly Validator[], home: string): string =>
  [
    `\nThis is cosigner ${id} of ${cosigners.length}. It signs once enough of the others are Pawl's too.`,
    "  1. Disable Horcrux's service here, then migrate each other cosigner on its own machine.",
    `  2. Add each other cosigner's tls/ca.crt to the end of ${join(home, "tls/ca.crt")}, and this one's to theirs.`,
    '     Then run "pawl start", or reload a signer that is running.',
    "  3. Once the chain has Pawl's signatures, remove the old shards, keeping only an offline backup:",
    ...validators.flatMap(({ keyFiles }) => keyFiles.map((file) => `     ${retiredPath(file)}`)),
  ].join("\n");
