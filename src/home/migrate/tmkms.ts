// A tmkms.toml.
import { isAbsolute } from "node:path";
import { z } from "zod/v3";
import { readConfigText } from "../../common/files.js";
import { toInteger, toJson } from "../../common/text.js";
import { parseToml } from "../../config/load.js";
import { readForeignKey } from "../../keys/key-file.js";
import { MAX_HEIGHT } from "../../protocols/tendermint/rules.js";
import {
  type Connection,
  type Found,
  fromWorkdir,
  isWanted,
  listOf,
  nonEmpty,
  type Place,
  type Reading,
  reachKey,
  shaped,
  unusable,
} from "./source.js";
import { KEY_TYPE, YUBIHSM, yubihsmPlace } from "./yubihsm.js";

const VALIDATOR = z.object({
  chain_id: nonEmpty,
  addr: nonEmpty,
  secret_key: nonEmpty.optional(),
  max_height: z.unknown().transform(toInteger).pipe(z.bigint().min(1n).max(MAX_HEIGHT)).optional(),
  protocol_version: z.string().optional(),
});

const CONFIG = z.object({
  chain: z.array(z.object({ id: nonEmpty, state_file: nonEmpty.optional(), state_hook: z.unknown() })),
  validator: listOf(VALIDATOR),
  providers: z
    .object({
      softsign: listOf(
        z.object({
          chain_ids: z.array(nonEmpty),
          path: nonEmpty,
          key_type: KEY_TYPE,
        }),
      ),
    })
    .passthrough()
    .default({}),
  tx_signer: z.unknown(),
});

type Config = z.output<typeof CONFIG>;

/** A key of any provider that Pawl can use. */
type Key = { readonly name: string; readonly chainIds: readonly string[]; readonly isAccount: boolean } & (
  | { readonly file: string }
  | { readonly place: Place }
);

export async function readTmkms(path: string, reading: Reading): Promise<Found[]> {
  const { warn, leave, workdir } = reading;
  const config = shaped(CONFIG, parseToml(readConfigText(path), path), path);
  const { keys, otherProviders } = keysOf(config, path, reading);
  if (config.tx_signer) leave("tx_signer: Pawl signs no transactions");
  const keyOf = (chainId: string): Key | undefined => {
    const own = keys.filter(({ chainIds }) => chainIds.includes(chainId));
    const [key, second] = own.filter(({ isAccount }) => !isAccount);
    if (second) throw unusable(path, `chain ${chainId} has two consensus keys`);
    // tmkms has one way to vote with secp256k1: an account key on a chain with no consensus key in any provider.
    const votes = config.validator.some(({ chain_id }) => chain_id === chainId);
    return key ?? (votes && own.length === 1 && !otherProviders.includes(JSON.stringify(chainId)) ? own[0] : undefined);
  };
  const consensusChains = keys.flatMap(({ chainIds, isAccount }) => (isAccount ? [] : chainIds));
  const stray = [...consensusChains, ...config.validator.map(({ chain_id }) => chain_id)];
  for (const id of stray) if (!config.chain.some((chain) => chain.id === id)) leave(`chain ${id}: it has no [[chain]]`);

  const found: Found[] = [];
  const used = new Set<Key>();
  for (const { id: chainId, state_file = `${chainId}_priv_validator_state.json`, state_hook } of config.chain) {
    if (!isWanted(chainId, reading)) continue;
    const key = keyOf(chainId);
    if (!key) {
      leave(`chain ${chainId}: it has no key file. Once its key is set up, import its state from ${state_file}`);
      continue;
    }
    used.add(key);
    if (key.isAccount) warn(`${chainId} has no consensus key, so its account key is taken as the validator's.`);
    if (state_hook) leave(`the state_hook of ${chainId}: if it reports a greater height, run "pawl state raise"`);
    const stateFile = fromWorkdir(state_file, path, reading);
    if (workdir === undefined && !isAbsolute(state_file)) {
      warn(
        `tmkms keeps "${state_file}" in the folder where it runs. If ${stateFile} is not that file, give --workdir.`,
      );
    }
    const keyFile = "file" in key ? fromWorkdir(key.file, path, reading) : undefined;
    const carried = keyFile
      ? await readForeignKey(keyFile, { algorithm: key.isAccount ? "secp256k1" : undefined, warn })
      : "place" in key && (await reachKey(key.place, chainId, stateFile, reading));
    if (!carried) continue;
    found.push({
      tool: "tmkms",
      chainId,
      key: carried,
      keyFiles: keyFile ? [keyFile] : [],
      stateFiles: [stateFile],
      connections: config.validator
        .filter(({ chain_id }) => chain_id === chainId)
        .map((validator) => connectionOf(validator, path, reading)),
    });
  }
  for (const key of keys) if (key.isAccount && !used.has(key)) leave(`${key.name}: an account key, not a validator's`);
  return found;
}

/** `otherProviders` is the JSON of those that Pawl cannot use. */
function keysOf({ providers }: Config, path: string, reading: Reading): { keys: Key[]; otherProviders: string } {
  const { softsign, ...others } = providers;
  const keys: Key[] = softsign.map(({ path: file, chain_ids, key_type }) => ({
    name: file,
    chainIds: chain_ids,
    isAccount: key_type === "account",
    file,
  }));
  const devices = listOf(YUBIHSM).safeParse(others.yubihsm).data;
  if (devices) delete others.yubihsm;
  for (const device of devices ?? []) {
    for (const key of device.keys) {
      const place = yubihsmPlace(device, key, path, reading);
      keys.push({
        name: `YubiHSM key 0x${key.key}`,
        chainIds: key.chain_ids,
        isAccount: key.type === "account",
        place,
      });
    }
  }
  for (const name of Object.keys(others)) {
    const reason = name === "yubihsm" ? "Pawl cannot read its adapter, auth or keys" : "its keys stay in the device";
    reading.leave(`providers.${name}: ${reason}; see docs/hsm.md`);
  }
  return { keys, otherProviders: toJson(others) };
}

function connectionOf(validator: z.output<typeof VALIDATOR>, path: string, reading: Reading): Connection {
  const { addr, secret_key, max_height, protocol_version: version } = validator;
  const url = addr.replace(/^tcp:\/\/[^@]*@/, "tcp://");
  if (url !== addr) reading.leave(`the node ID in ${addr}: a node makes a new one at each start`);
  if (version === "legacy" || version === "v0.33") {
    reading.leave(`protocol_version "${version}" of ${url}: Pawl serves only nodes from 0.34 on`);
  }
  return { url, identityFile: secret_key && fromWorkdir(secret_key, path, reading), stopHeight: max_height };
}
