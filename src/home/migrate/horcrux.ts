// Horcrux homes: a single signer's, or one for each cosigner.
import { existsSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { z } from "zod/v3";
import { messageOf, SetupError } from "../../common/errors.js";
import { parseHostPort } from "../../config/address.js";
import { fieldsOf } from "../../keys/fields.js";
import { readForeignKey } from "../../keys/key-file.js";
import type { Cluster } from "./cosigner.js";
import { combineShards, shardAsShare } from "./shards.js";
import {
  type Connection,
  type Found,
  fromWorkdir,
  isWanted,
  listOf,
  nonEmpty,
  type Reading,
  readYaml,
  shaped,
  unusable,
} from "./source.js";

const optional = z.string().nullish();

const CONFIG = z.object({
  keyDir: optional,
  signMode: z.enum(["single", "threshold"]),
  thresholdMode: z.unknown(),
  chainNodes: listOf(z.object({ privValAddr: nonEmpty })),
  debugAddr: optional,
  grpcAddr: optional,
});
const CLUSTER = z.object({
  thresholdMode: z.object({
    threshold: nonEmpty.pipe(z.coerce.number().int().min(1)),
    cosigners: listOf(z.unknown()),
  }),
});

const PEER = z.object({ shardID: nonEmpty.pipe(z.coerce.number()), p2pAddr: nonEmpty });

interface Home {
  readonly config: string;
  readonly dir: string;
  /** Absent for a single signer. */
  readonly cluster?: z.output<typeof CLUSTER>["thresholdMode"];
  /** Each chain's key or shard. */
  readonly keyFiles: ReadonlyMap<string, string>;
  readonly connections: readonly Connection[];
}

export async function readHorcrux(configs: readonly string[], reading: Reading): Promise<Found[]> {
  const homes = configs.map((path) => readHome(path, reading));
  const found: Found[] = [];
  for (const home of homes.filter(({ cluster }) => !cluster)) {
    for (const [chainId, keyFile] of home.keyFiles) {
      if (!isWanted(chainId, reading)) continue;
      const [whole, share] = stateFilesOf(home, chainId);
      found.push({
        tool: "Horcrux",
        chainId,
        key: await readForeignKey(keyFile, { warn: reading.warn }),
        keyFiles: [keyFile],
        // A home that was once a cosigner's still has the second file.
        stateFiles: existsSync(share) ? [whole, share] : [whole],
        connections: home.connections,
      });
    }
  }
  const cosigners = homes.filter(({ cluster }) => cluster);
  for (const chainId of new Set(cosigners.flatMap(({ keyFiles }) => [...keyFiles.keys()]))) {
    if (!isWanted(chainId, reading)) continue;
    const [only, second] = cosigners;
    found.push(only && !second ? asCosigner(only, chainId) : await combine(cosigners, chainId, reading));
  }
  return found;
}

/** One cosigner's home alone becomes one cosigner's. */
function asCosigner(home: Home, chainId: string): Found {
  const { threshold = 0, cosigners = [] } = home.cluster ?? {};
  const peers = shaped(z.object({ cosigners: z.array(PEER) }), { cosigners }, home.config).cosigners;
  const addresses = peers.map((_, index) => {
    const address = peers.find(({ shardID }) => shardID === index + 1)?.p2pAddr.trim();
    const parsed = parseHostPort(address?.replace(/^tcp:\/\//, "") ?? "");
    if (parsed) return parsed;
    throw unusable(home.config, `it has no cosigner with shardID ${index + 1} and a p2pAddr of tcp://HOST:PORT`);
  });
  const shard = home.keyFiles.get(chainId) as string;
  const key = shardAsShare(shard, threshold, peers.length);
  const cluster: Cluster = { id: key.sharing?.id ?? 0, cosigners: addresses };
  const { connections } = home;
  return {
    tool: "Horcrux",
    chainId,
    key,
    keyFiles: [shard],
    stateFiles: stateFilesOf(home, chainId),
    connections,
    cluster,
  };
}

async function combine(cosigners: readonly Home[], chainId: string, { warn, leave }: Reading): Promise<Found> {
  leave("threshold signing: the new home holds the whole key. To keep it split, migrate each home by itself");
  const holders = cosigners.filter(({ keyFiles }) => keyFiles.has(chainId));
  const keyFiles = holders.flatMap((home) => home.keyFiles.get(chainId) ?? []);
  const threshold = Math.max(...holders.map(({ cluster }) => cluster?.threshold ?? 0));
  const size = Math.max(...holders.map(({ cluster }) => cluster?.cosigners.length ?? 0));
  const key = await combineShards(keyFiles, threshold, chainId);
  if (holders.length < size) {
    warn(`${holders.length} of the ${size} cosigners of ${chainId} were given. Stop the others too.`);
  }
  // A cosigner may have signed its part of a vote that no other has on record, so every file counts.
  const stateFiles = cosigners.flatMap((home) =>
    stateFilesOf(home, chainId).filter((file) => holders.includes(home) || existsSync(file)),
  ) as [string, ...string[]];
  const connections = holders.flatMap((home) => home.connections);
  return { tool: "Horcrux", chainId, key, keyFiles, stateFiles, connections };
}

const stateFilesOf = ({ dir }: Home, chainId: string): [string, string] => [
  join(dir, "state", `${chainId}_priv_validator_state.json`),
  join(dir, "state", `${chainId}_share_sign_state.json`),
];

function readHome(path: string, reading: Reading): Home {
  const yaml = readYaml(path);
  if ("chain-id" in fieldsOf(yaml)) {
    throw new SetupError(
      `${path} is from Horcrux 2`,
      'Run "horcrux config migrate" of Horcrux 3 on a copy of the home.',
    );
  }
  const { keyDir, signMode, chainNodes, debugAddr, grpcAddr } = shaped(CONFIG, yaml, path);
  const cluster = signMode === "threshold" ? shaped(CLUSTER, yaml, path).thresholdMode : undefined;
  const dir = dirname(path);
  const keyFiles = filesByChain(
    keyDir ? fromWorkdir(keyDir, path, reading) : dir,
    cluster ? "_shard.json" : "_priv_validator_key.json",
  );
  if (debugAddr) reading.leave(`debugAddr ${debugAddr}: for Pawl's own metrics, add a [metrics] table`);
  if (grpcAddr) reading.leave(`grpcAddr ${grpcAddr}: Pawl does not serve Horcrux's own gRPC interface`);
  const urls = chainNodes.map(({ privValAddr }) => privValAddr);
  // Horcrux signs for whichever chain a node names. Pawl ties each node to one.
  const isClear = keyFiles.size === 1;
  for (const url of urls) {
    if (isClear || reading.nodes?.some(({ node }) => node.url === url)) continue;
    reading.leave(`the node ${url}: Horcrux does not record its chain. To keep it, give --node CHAIN=${url}`);
  }
  return { config: path, dir, cluster, keyFiles, connections: isClear ? urls.map((url) => ({ url })) : [] };
}

function filesByChain(dir: string, suffix: string): Map<string, string> {
  let names: string[];
  try {
    names = readdirSync(dir).filter((name) => name.endsWith(suffix));
  } catch (error) {
    throw new SetupError(`cannot list Horcrux's keys: ${messageOf(error)}`, "Check keyDir in its config.yaml.");
  }
  if (names.length === 0) throw unusable(dir, `there is no CHAIN${suffix}`);
  return new Map(names.sort().map((name) => [name.slice(0, -suffix.length), join(dir, name)]));
}
