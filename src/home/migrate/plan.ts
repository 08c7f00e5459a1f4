// From what the readers found to the validators of the new home: one for each key on each chain.
import { existsSync } from "node:fs";
import { messageOf, SetupError, UsageError } from "../../common/errors.js";
import { type NodeAddress, parseNodeAddress, socketOf } from "../../config/address.js";
import type { ValidatorConfig } from "../../config/config.js";
import { heightOf } from "../../guard/position.js";
import { encodeIdentity } from "../../keys/identity.js";
import { readForeignKey } from "../../keys/key-file.js";
import { samePublicKey } from "../../keys/public-key.js";
import type { Floor } from "../../ledger/floors.js";
import type { Dialect } from "../../protocols/tendermint/rules.js";
import { highestFloor } from "../../protocols/tendermint/state-file.js";
import { readSources } from "./read.js";
import { type Connection, type Found, mapped, type Reading } from "./source.js";

/** The port on which nodes usually wait for a signer. */
const FIRST_PORT = 26659;

/** A value from the command line. With only one validator, it need not name it. */
export interface Named<T> {
  readonly validator?: string;
  readonly value: T;
}

export interface Choices extends Pick<Reading, "chains" | "workdir" | "pathMaps" | "nodes" | "reach" | "mustReach"> {
  /** The validators that the home has already, whose names and ports are taken. */
  readonly present?: readonly Pick<ValidatorConfig, "name" | "nodes">[];
  /** Nodes will call Pawl, so a validator need not dial any. */
  readonly grpc?: boolean;
  /** These replace the RPC that a node's config names. */
  readonly rpcs?: readonly Named<string>[];
  readonly dialects?: readonly Named<Dialect>[];
}

export interface Validator extends Omit<Found, "connections"> {
  readonly name: string;
  readonly floor: Floor;
  readonly nodes: readonly NodeAddress[];
  /** The text of its identity file. Absent means a new identity. */
  readonly identity?: string;
  readonly stopHeight?: bigint;
  readonly dialect?: Dialect;
}

export interface Plan {
  readonly validators: readonly Validator[];
  readonly warnings: readonly string[];
  readonly notCarriedOver: readonly string[];
}

/** Only reads, and asks nothing. */
export async function planMigration(paths: readonly string[], choices: Choices = {}): Promise<Plan> {
  const [warnings, left] = [new Set<string>(), new Set<string>()];
  const reading: Reading = { ...choices, warn: (text) => warnings.add(text), leave: (text) => left.add(text) };
  const found = merge(await readSources(paths, reading));
  const missing = choices.chains?.find((id) => !found.some(({ chainId }) => chainId === id));
  if (missing !== undefined || found.length === 0) {
    throw new SetupError(
      `found no key file, and reached no other key, to carry over${missing === undefined ? "" : ` for chain "${missing}"`}`,
      [...left, "docs/migrating.md says how to move a key that is in an HSM."].join("\n"),
    );
  }

  const validators: Validator[] = [];
  const { present = [] } = choices;
  const ports = new Set(present.flatMap(({ nodes }) => nodes.map((node) => "port" in node && node.port)));
  const freeAddress = (): string => {
    let port = FIRST_PORT;
    while (ports.has(port)) port++;
    ports.add(port);
    return `tcp://127.0.0.1:${port}`;
  };
  for (const { connections, ...source } of found) {
    const { chainId, tool } = source;
    const taken = [...present, ...validators].map((other) => other.name);
    let name = chainId;
    for (let number = 2; taken.includes(name); number++) name = `${chainId}/${number}`;
    const chosen = (choices.nodes ?? []).filter(({ validator = name }) => validator === name).map(({ node }) => node);
    const urls = connections.map(({ url }) => url.replace(/(?<=^unix:\/\/).+/, (path) => mapped(path, reading)));
    if (tool === "node" && urls.length + chosen.length === 0 && !choices.grpc) urls.push(freeAddress());
    const nodes = chosen.length > 0 ? chosen : nodesOf(urls, reading);
    if (nodes.length === 0 && !choices.grpc && !source.cluster)
      warnings.add(`${name} has no node to dial. Give --node or --grpc.`);
    const floor = await floorOf(source, reading.warn);
    const stopHeight = stopHeightOf(connections, name, reading);
    if (stopHeight !== undefined && stopHeight <= heightOf(floor.position)) {
      warnings.add(`${name} has reached its stop_height, ${stopHeight}. Remove that from pawl.toml to sign on.`);
    }
    const identity = await identityOf(connections, found, reading);
    const [rpcs, dialect] = [valuesFor(name, choices.rpcs), valuesFor(name, choices.dialects).at(-1)];
    const rpc = rpcs.length > 0 ? rpcs : source.rpc;
    validators.push({ ...source, name, floor, nodes, identity, stopHeight, rpc, dialect });
  }
  checkNames("--node", "URL", choices.nodes, validators);
  checkNames("--rpc", "URL", choices.rpcs, validators);
  checkNames("--dialect", "DIALECT", choices.dialects, validators);
  return { validators, warnings: [...warnings], notCarriedOver: [...left] };
}

const valuesFor = <T>(name: string, choices: readonly Named<T>[] = []): T[] =>
  choices.filter(({ validator = name }) => validator === name).map(({ value }) => value);

function floorOf(source: Omit<Found, "connections">, warn: Reading["warn"]): Promise<Floor> {
  for (const path of source.stateFiles) {
    if (!existsSync(path)) {
      throw new SetupError(
        `the state file ${path} of ${source.chainId} does not exist, or this user may not see it`,
        "Without it Pawl could sign again what was signed before. If the old signer ran in another folder, give " +
          "--workdir; in a container, --map-path. To leave a chain out, name the others with --chain. If the file is lost, see docs/migrating.md.",
      );
    }
  }
  return highestFloor(source.stateFiles, source.key.publicKey, source.chainId, warn);
}

/** One key on one chain may turn up twice, as in a signer and its standby. It is one validator. */
function merge(all: readonly Found[]): Found[] {
  const ids = new Set(all.map(({ cluster }) => cluster?.id));
  if (ids.size > 1) {
    throw new UsageError(
      "one Horcrux cosigner's shards cannot share a home with other keys, or with another cosigner's",
      "Migrate that cosigner by itself. To make whole keys, give the home of every cosigner.",
    );
  }
  // Shares of one key are alike only if they were dealt together.
  if (!ids.has(undefined)) return [...all];
  const merged: Found[] = [];
  for (const next of all) {
    const sameKey = merged.filter(({ key }) => samePublicKey(key.publicKey, next.key.publicKey));
    const twin = sameKey.find(({ chainId }) => chainId === next.chainId);
    if (!twin) merged.push({ ...next, key: sameKey[0]?.key ?? next.key });
    else {
      merged[merged.indexOf(twin)] = {
        ...twin,
        keyFiles: [...twin.keyFiles, ...next.keyFiles],
        stateFiles: [...twin.stateFiles, ...next.stateFiles],
        rpc: [...new Set([...(twin.rpc ?? []), ...(next.rpc ?? [])])],
        connections: [...twin.connections, ...next.connections],
      };
    }
  }
  return merged;
}

function nodesOf(urls: readonly string[], { leave }: Reading): NodeAddress[] {
  const nodes = new Map<string, NodeAddress>();
  for (const url of urls) {
    const node = parseNodeAddress(url.includes("://") ? url.trim() : `tcp://${url.trim()}`);
    if (node) nodes.set(socketOf(node), node);
    else leave(`the node ${url}: Pawl cannot dial that address`);
  }
  return [...nodes.values()];
}

function checkNames(
  flag: string,
  value: string,
  choices: readonly { readonly validator?: string }[] | undefined,
  validators: readonly Validator[],
): void {
  const names = validators.map(({ name }) => name);
  if (!choices?.some(({ validator }) => (validator === undefined ? names.length > 1 : !names.includes(validator))))
    return;
  throw new UsageError(
    `a ${flag} does not name one of the validators`,
    `Write ${flag} NAME=${value}, with one of: ${names.join(", ")}`,
  );
}

/** tmkms has one limit for each node, and Pawl one for them all. */
function stopHeightOf(connections: readonly Connection[], name: string, { leave }: Reading): bigint | undefined {
  const limits = connections.map(({ stopHeight }) => stopHeight);
  const [lowest] = limits.filter((limit) => limit !== undefined).sort((a, b) => Number(a - b));
  if (new Set(limits).size > 1) leave(`a max_height for each node of ${name}: the lowest, ${lowest}, holds for all`);
  return lowest;
}

/** A validator has one identity. Only a noise:// node checks it, so theirs comes first. */
async function identityOf(
  connections: readonly Connection[],
  all: readonly Found[],
  { leave }: Reading,
): Promise<string | undefined> {
  const pinned = connections.filter(({ url }) => url.startsWith("noise:"));
  let identity: string | undefined;
  for (const file of new Set([...pinned, ...connections].flatMap(({ identityFile }) => identityFile ?? []))) {
    try {
      const key = await readForeignKey(file, { warn: () => {} });
      if (all.some((found) => samePublicKey(found.key.publicKey, key.publicKey))) {
        throw new Error("it is a validator's key, and an identity is not encrypted");
      }
      const text = encodeIdentity(key);
      identity ??= text;
      if (text !== identity) throw new Error("a validator has one identity for all its nodes");
    } catch (error) {
      leave(`the identity key ${file}: ${messageOf(error)}`);
    }
  }
  return identity;
}
